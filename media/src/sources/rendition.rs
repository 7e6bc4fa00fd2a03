//! From a manifest of either format to the segments of one rendition, in order.

use catgate_control::{Error, Result, time};
use sha2::{Digest, Sha256};
use url::Url;

use super::store::Store;
use crate::manifest::{self, Listing, Protection, Reading, Reference, Role, Track, Variables};

/// Two days of two-second segments.
const MOST_SEGMENTS: u64 = 90_000;
const MOST_MANIFEST_BYTES: usize = 32 << 20;
/// The mark is read best from the smallest rendition that has this many lines.
const ENOUGH_LINES: u32 = 360;

/// One of a manifest's video renditions.
#[derive(Clone)]
pub(crate) struct Offer {
    pub height: Option<u32>,
    /// Its own playlist, or the DASH manifest.
    pub url: Url,
    variables: Variables,
    /// In DASH, its place in the order of preference, which finds it in each period.
    rank: usize,
}

pub(crate) struct Listed {
    pub parts: Vec<Part>,
    /// For a live stream, the seconds after which there may be more.
    pub refresh: Option<f64>,
    pub sha256: String,
}

/// A segment, and what it takes to decode it.
#[derive(Clone)]
pub(crate) struct Part {
    pub media: Reference,
    pub init: Option<Reference>,
    /// Where its key is, if that is on the web.
    pub key: Option<Url>,
}

/// A manifest's video renditions, the best for reading first.
pub(crate) fn offers(store: &dyn Store, url: &Url) -> Result<Vec<Offer>> {
    let (listing, _) = read(store, url, &Variables::new(), 1)?;
    let own = |height, rank| Offer { height, url: url.clone(), variables: Variables::new(), rank };
    if listing.renditions.is_empty() {
        return Ok(vec![own(None, 0)]);
    }
    let periods = videos(&listing);
    let videos = periods.iter().max_by_key(|videos| videos.len()).ok_or_else(|| Error::new("it lists no video"))?;
    let offers = videos.iter().enumerate().map(|(rank, video)| match &video.playlist {
        Some(playlist) => Offer { url: playlist.clone(), variables: listing.variables.clone(), ..own(video.height, 0) },
        None => own(video.height, rank),
    });
    Ok(offers.collect())
}

/// Lower is better.
pub(super) fn preference(height: Option<u32>) -> (u8, u32) {
    match height {
        Some(lines @ ENOUGH_LINES..) => (0, lines),
        Some(lines) => (1, ENOUGH_LINES - lines),
        None => (2, 0),
    }
}

impl Offer {
    /// Its segments, if they can be decoded.
    pub fn list(&self, store: &dyn Store) -> Result<Listed> {
        let listed = self.list_any(store)?;
        if listed.parts.iter().any(|part| part.media.protection == Protection::Samples) {
            return Err(Error::new("it says that the segments are encrypted, and not with AES-128: give a clear copy"));
        }
        Ok(listed)
    }

    pub fn list_any(&self, store: &dyn Store) -> Result<Listed> {
        let (listing, sha256) = read(store, &self.url, &self.variables, MOST_SEGMENTS)?;
        let periods = videos(&listing);
        let chosen = periods.iter().map(|videos| videos[self.rank.min(videos.len() - 1)]);
        let is_live = chosen.clone().any(|video| video.is_live);
        let mut parts = Vec::new();
        for files in chosen.map(|video| &video.files).chain([&listing.files]) {
            let (mut init, mut key) = (None, None);
            for file in files {
                match file.role {
                    Role::Init => init = Some(file.clone()),
                    Role::Key => key = Some(file.url.clone()),
                    Role::Segment => parts.push(Part { media: file.clone(), init: init.clone(), key: key.clone() }),
                    Role::Index => parts.extend(indexed(store, file, init.clone())?),
                    Role::Manifest | Role::Part | Role::Other => {}
                }
            }
        }
        let refresh = listing.refresh.or(is_live.then_some(f64::INFINITY));
        let fault = match parts.len() as u64 {
            0 => "it lists no segments",
            MOST_SEGMENTS.. if refresh.is_none() => "it lists too many segments",
            _ => return Ok(Listed { parts, refresh, sha256 }),
        };
        Err(Error::new(fault))
    }
}

impl Part {
    /// Whether one decoder can go on from `earlier` to this.
    pub fn follows(&self, earlier: &Self) -> bool {
        let init = |part: &Self| part.init.as_ref().map(|init| (init.url.path().to_owned(), init.range));
        self.media.run == earlier.media.run && init(self) == init(earlier)
    }

    /// Where this is in a later list. A query counts only where it alone tells segments apart, since some streams sign
    /// their URLs anew each time.
    pub fn place_in(&self, parts: &[Self]) -> Option<usize> {
        let ours = &self.media;
        let is_like = |part: &Self| part.media.url.path() == ours.url.path() && part.media.range == ours.range;
        let alike: Vec<_> = (0..parts.len()).filter(|&index| is_like(&parts[index])).collect();
        match alike[..] {
            [only] if parts.len() > 1 => Some(only),
            _ => alike.into_iter().rfind(|&index| parts[index].media.url == ours.url),
        }
    }
}

fn read(store: &dyn Store, url: &Url, variables: &Variables, wanted: u64) -> Result<(Listing, String)> {
    let fetched = store.get(url, None)?;
    if fetched.bytes.len() > MOST_MANIFEST_BYTES {
        return Err(Error::new(format!("it is larger than {} MiB", MOST_MANIFEST_BYTES >> 20)));
    }
    let reading = Reading { url: &fetched.url, variables, wanted, now: time::now() as f64, every_period: true };
    Ok((manifest::read(&fetched.bytes, &reading).map_err(Error::new)?, hex::encode(Sha256::digest(&fetched.bytes))))
}

/// The video renditions of each period, the best first. HLS has one period.
fn videos(listing: &Listing) -> Vec<Vec<&manifest::Rendition>> {
    let videos: Vec<_> = listing.renditions.iter().filter(|rendition| rendition.track == Track::Video).collect();
    let period = |video: &manifest::Rendition| video.files.first().map(|file| file.run);
    let mut periods: Vec<_> = videos.chunk_by(|one, next| period(one) == period(next)).map(Vec::from).collect();
    periods.iter_mut().for_each(|videos| videos.sort_by_key(|video| preference(video.height)));
    periods
}

/// The segments of a file that has its own index.
fn indexed(store: &dyn Store, index: &Reference, init: Option<Reference>) -> Result<Vec<Part>> {
    let offset = index.range.map_or(0, |(first, _)| first);
    let ranges = manifest::indexed(&store.get(&index.url, index.range)?.bytes, offset);
    let ranges = ranges.ok_or_else(|| Error::new("a file's index is not an MP4 `sidx` box"))?;
    let init = init.or_else(|| Some(Reference { range: Some((0, offset.checked_sub(1)?)), ..index.clone() }));
    let part = |(range, seconds)| {
        let media = Reference { role: Role::Segment, range: Some(range), seconds, ..index.clone() };
        Part { media, init: init.clone(), key: None }
    };
    Ok(ranges.into_iter().map(part).collect())
}
