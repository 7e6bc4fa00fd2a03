//! What a manifest of either format lists.

use std::collections::{BTreeSet, HashMap};

use url::Url;

pub(super) const MOST_RENDITIONS: usize = 300;
pub(super) const LONGEST_URL: usize = 16 << 10;

/// A short template or variable can stand for a great many long URLs.
const MOST_URL_BYTES: usize = 128 << 20;

pub type Variables = HashMap<String, String>;

/// What a player knows as it reads a manifest.
pub struct Reading<'a> {
    pub url: &'a Url,
    /// Those of the multivariant playlist.
    pub variables: &'a Variables,
    /// How many segments to take of each rendition.
    pub wanted: u64,
    /// Unix seconds.
    pub now: f64,
    /// Whether to take every period, and not a sample.
    pub every_period: bool,
}

#[derive(Default)]
pub struct Listing {
    pub renditions: Vec<Rendition>,
    /// A media playlist's files, or those that belong to no one rendition.
    pub files: Vec<Reference>,
    /// For a live manifest, the seconds after which a player needs a new one.
    pub refresh: Option<f64>,
    pub variables: Variables,
    /// What it names that doctor does not follow.
    pub passed_over: BTreeSet<&'static str>,
}

#[derive(Clone)]
pub struct Rendition {
    pub track: Track,
    pub height: Option<u32>,
    pub is_live: bool,
    /// In HLS, where `files` are listed.
    pub playlist: Option<Url>,
    pub files: Vec<Reference>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Track {
    Video,
    /// I-frames, or a trick mode.
    Trick,
    Audio,
    Text,
    Images,
}

#[derive(Clone)]
pub struct Reference {
    pub role: Role,
    pub url: Url,
    /// The first and the last byte.
    pub range: Option<(u64, u64)>,
    /// The segment after this one, whose name shows how they are numbered.
    pub next: Option<Url>,
    /// A segment's length, or 0 where the manifest does not say.
    pub seconds: f64,
    /// Segments that share this follow one another with no break in their clock.
    pub run: usize,
    pub protection: Protection,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Protection {
    Clear,
    /// HLS's `AES-128`, with the key's URI as it is written.
    Aes {
        uri: String,
        iv: u128,
    },
    /// Encrypted sample by sample, as DRM does it.
    Samples,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Manifest,
    Init,
    /// A `sidx` box, which gives the ranges of the segments.
    Index,
    Segment,
    Part,
    Key,
    /// Fetched, and not read: session data, a steering manifest, an interstitial or a remote period.
    Other,
}

impl Track {
    pub fn name(self) -> &'static str {
        match self {
            Self::Video => "video",
            Self::Trick => "trick",
            Self::Audio => "audio",
            Self::Text => "subtitles",
            Self::Images => "images",
        }
    }
}

impl Reference {
    pub fn new(role: Role, url: Url) -> Self {
        Self { role, url, range: None, next: None, seconds: 0.0, run: 0, protection: Protection::Clear }
    }
}

pub(super) fn resolve(base: &Url, written: &str) -> Result<Url, String> {
    let url = base.join(written.trim()).map_err(|cause| format!("a reference is not a URL: {cause}"))?;
    if url.as_str().len() > LONGEST_URL { Err(too_long()) } else { Ok(url) }
}

/// Adds the URLs of `files` to the bytes that a manifest has `spent`.
pub(super) fn spend(spent: &mut usize, files: &[Reference]) -> Result<(), String> {
    *spent += files.iter().map(|file| size_of::<Reference>() + file.url.as_str().len()).sum::<usize>();
    if *spent > MOST_URL_BYTES { Err("it lists too many files".into()) } else { Ok(()) }
}

pub(super) fn too_long() -> String {
    format!("a reference is longer than {LONGEST_URL} bytes")
}

pub(super) fn too_many() -> String {
    format!("it has more than {MOST_RENDITIONS} renditions, which is the most that catgate reads")
}

/// Which of `count` segments to fetch: the newest of a live stream, or else some from first to last.
pub(super) fn sample(count: u64, wanted: u64, is_live: bool) -> Vec<u64> {
    let taken = wanted.min(count);
    let spread = |index: u64| u128::from(index) * u128::from(count - 1) / u128::from((taken - 1).max(1));
    (0..taken).map(|index| if is_live { count - taken + index } else { spread(index) as u64 }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_is_distinct_and_ends_with_the_last() {
        for (count, wanted) in (1..40).chain([u64::MAX]).flat_map(|count| (2..8).map(move |wanted| (count, wanted))) {
            for is_live in [false, true] {
                let taken = sample(count, wanted, is_live);
                assert!(taken.is_sorted_by(|earlier, later| earlier < later));
                assert_eq!((taken.len() as u64, taken.last()), (wanted.min(count), Some(&(count - 1))));
                assert_eq!(taken[0], if is_live { count.saturating_sub(wanted) } else { 0 });
            }
        }
    }
}
