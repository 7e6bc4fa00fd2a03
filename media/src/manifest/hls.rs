//! HLS playlists (RFC 8216, and its second edition).

use std::collections::BTreeSet;

use url::Url;

use super::listing::{
    LONGEST_URL, Listing, MOST_RENDITIONS, Protection, Reading, Reference, Rendition, Role, Track, resolve, sample,
    spend, too_long, too_many,
};
use crate::playlist::attribute;

/// Of folders with inserted content, of keys for one segment, of variables, and of other files.
const FEW: usize = 16;
const SOUND_CODECS: [&str; 7] = ["mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac", "alac"];

/// A segment or a part as written. Only those that are fetched get resolved.
#[derive(Clone, Copy, Default)]
struct Entry<'t> {
    uri: &'t str,
    range: Option<(u64, u64)>,
    /// The attributes of the `EXT-X-MAP` in force.
    map: Option<&'t str>,
    /// The keys that were in force at that tag.
    map_keys: (usize, usize),
    seconds: f64,
    sequence: u64,
    /// Where the keys in force start and end, among all `EXT-X-KEY` tags.
    keys: (usize, usize),
    discontinuities: usize,
}

struct Reader<'t> {
    reading: &'t Reading<'t>,
    listing: Listing,
    keys: Vec<&'t str>,
    segments: Vec<Entry<'t>>,
    last_part: Option<Entry<'t>>,
}

pub(super) fn read(text: &str, reading: &Reading) -> Result<Listing, String> {
    let mut reader =
        Reader { reading, listing: Listing::default(), keys: Vec::new(), segments: Vec::new(), last_part: None };
    let (mut state, mut variant, mut range, mut is_gap) = (Entry::default(), None, None, false);
    let (mut has_length, mut has_ended, mut target, mut has_new_keys) = (false, false, None, false);
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        let at = |fault: String| format!("line {number}: {fault}");
        match line.split_once(':').unwrap_or((line, "")) {
            ("#EXT-X-DEFINE", list) => reader.define(list).map_err(at)?,
            ("#EXT-X-STREAM-INF", list) => variant = Some(list),
            ("#EXT-X-TARGETDURATION", seconds) => target = seconds.trim().parse::<f64>().ok(),
            ("#EXT-X-ENDLIST", _) | ("#EXT-X-PLAYLIST-TYPE", "VOD") => has_ended = true,
            ("#EXTINF", value) => {
                let seconds = value.split(',').next().and_then(|seconds| seconds.trim().parse::<f64>().ok());
                state.seconds = seconds.filter(|seconds| seconds.is_finite()).unwrap_or_default();
                has_length = true;
            }
            ("#EXT-X-MEDIA-SEQUENCE", number) => state.sequence = number.trim().parse().unwrap_or_default(),
            ("#EXT-X-GAP", _) => is_gap = true,
            ("#EXT-X-DISCONTINUITY", _) => state.discontinuities += 1,
            ("#EXT-X-MAP", list) => (state.map, state.map_keys) = (Some(list), state.keys),
            ("#EXT-X-BYTERANGE", written) => range = Some(byte_range(written, state.range).map_err(at)?),
            ("#EXT-X-KEY", list) => {
                state.keys = (if has_new_keys { state.keys.0 } else { reader.keys.len() }, reader.keys.len() + 1);
                has_new_keys = true;
                reader.keys.push(list);
            }
            ("#EXT-X-PART", list) if attribute(list, "GAP") != Some("YES") => {
                let before = reader.last_part.and_then(|part| part.range);
                let range = attribute(list, "BYTERANGE").map(|range| byte_range(range, before));
                let range = range.transpose().map_err(at)?;
                reader.last_part = attribute(list, "URI").map(|uri| Entry { uri, range, ..state });
            }
            (tag, list) if tag.starts_with('#') => reader.other_tag(tag, list).map_err(at)?,
            _ if line.is_empty() => {}
            _ => match variant.take() {
                Some(list) => reader.rendition(track_of(list), list, line).map_err(at)?,
                None if std::mem::take(&mut has_length) => {
                    (state, has_new_keys) = (Entry { uri: line, range: range.take(), ..state }, false);
                    reader.segments.extend((!std::mem::take(&mut is_gap)).then_some(state));
                    state.sequence = state.sequence.wrapping_add(1);
                }
                None => return Err(at("a URI has neither #EXTINF nor #EXT-X-STREAM-INF before it".into())),
            },
        }
    }
    if reader.listing.renditions.is_empty() {
        reader.listing.refresh = (!has_ended).then_some(target.unwrap_or(6.0));
        reader.choose_files()?;
    }
    Ok(reader.listing)
}

impl Reader<'_> {
    fn define(&mut self, list: &str) -> Result<(), String> {
        let (name, value) = if let Some(name) = attribute(list, "IMPORT") {
            (name, self.reading.variables.get(name).cloned().ok_or("it imports a variable that nothing defines")?)
        } else if let Some(name) = attribute(list, "QUERYPARAM") {
            let value = self.reading.url.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into());
            (name, value.ok_or("it takes a variable from a parameter that its URL lacks")?)
        } else {
            (attribute(list, "NAME").unwrap_or_default(), attribute(list, "VALUE").unwrap_or_default().into())
        };
        if value.len() > LONGEST_URL || self.listing.variables.len() >= FEW * FEW {
            return Err("its variables are too long, or too many".into());
        }
        self.listing.variables.insert(name.into(), value);
        Ok(())
    }

    fn url(&self, written: &str) -> Result<Url, String> {
        let (mut filled, mut rest) = (String::new(), written);
        while let Some((before, after)) = rest.split_once("{$")
            && let Some((name, after)) = after.split_once('}')
        {
            let value = self.listing.variables.get(name).ok_or("a reference has a variable that nothing defines")?;
            filled.extend([before, value]);
            if filled.len() > LONGEST_URL {
                return Err(too_long());
            }
            rest = after;
        }
        resolve(self.reading.url, &(filled + rest))
    }

    fn other_tag(&mut self, tag: &str, list: &str) -> Result<(), String> {
        let track = match (tag, attribute(list, "TYPE")) {
            ("#EXT-X-MEDIA", Some("AUDIO")) => Track::Audio,
            ("#EXT-X-MEDIA", Some("VIDEO")) => Track::Video,
            ("#EXT-X-MEDIA", _) => Track::Text,
            ("#EXT-X-I-FRAME-STREAM-INF", _) => Track::Trick,
            ("#EXT-X-IMAGE-STREAM-INF", _) => Track::Images,
            ("#EXT-X-SESSION-KEY", _) if self.listing.files.len() < FEW => return self.key(list),
            ("#EXT-X-SESSION-DATA" | "#EXT-X-CONTENT-STEERING" | "#EXT-X-DATERANGE", _) => {
                let names = ["URI", "SERVER-URI", "X-ASSET-URI", "X-ASSET-LIST"];
                let Some(uri) = names.iter().find_map(|name| attribute(list, name)) else { return Ok(()) };
                if tag != "#EXT-X-SESSION-DATA" {
                    self.listing.passed_over.insert("what an interstitial or a steering manifest names");
                }
                if self.listing.files.len() < FEW {
                    self.listing.files.push(Reference::new(Role::Other, self.url(uri)?));
                }
                return Ok(());
            }
            _ => return Ok(()),
        };
        attribute(list, "URI").map_or(Ok(()), |uri| self.rendition(track, list, uri))
    }

    fn rendition(&mut self, track: Track, list: &str, uri: &str) -> Result<(), String> {
        let playlist = Some(self.url(uri)?);
        let height = attribute(list, "RESOLUTION").and_then(|size| size.split_once(['x', 'X'])?.1.parse().ok());
        let renditions = &mut self.listing.renditions;
        // A playlist is listed once for each group of sound that goes with it.
        if let Some(known) = renditions.iter_mut().find(|known| known.playlist == playlist) {
            known.height = known.height.or(height);
            return Ok(());
        }
        renditions.push(Rendition { track, height, is_live: false, playlist, files: Vec::new() });
        if renditions.len() > MOST_RENDITIONS { Err(too_many()) } else { Ok(()) }
    }

    fn key(&mut self, list: &str) -> Result<(), String> {
        let Some(uri) = attribute(list, "URI") else { return Ok(()) };
        let is_plain = attribute(list, "KEYFORMAT").is_none_or(|format| format == "identity");
        let is_apart = ["skd:", "data:", "urn:"].iter().any(|scheme| uri.starts_with(scheme));
        match (is_plain && !is_apart).then(|| self.url(uri)).transpose()? {
            Some(url) if url.scheme().starts_with("http") => self.listing.files.push(Reference::new(Role::Key, url)),
            _ => _ = self.listing.passed_over.insert("a key that is for DRM, or in a `skd:` or `data:` URL"),
        }
        Ok(())
    }

    /// A sample of the segments, the first in each other folder, and the newest part, each after its key and its init.
    fn choose_files(&mut self) -> Result<(), String> {
        let is_live = self.listing.refresh.is_some();
        let sampled = sample(self.segments.len() as u64, self.reading.wanted, is_live);
        let mut chosen: BTreeSet<_> = sampled.into_iter().map(|index| index as usize).collect();
        let mut folders: BTreeSet<_> = chosen.iter().map(|&index| folder_of(self.segments[index].uri)).collect();
        // Not the oldest of a live window, which may be gone by now.
        let others = self.segments.iter().enumerate().skip(usize::from(is_live));
        chosen.extend(others.filter(|(_, entry)| folders.insert(folder_of(entry.uri))).map(|(at, _)| at).take(FEW));
        if chosen.is_empty() && self.last_part.is_none() {
            return Err("it lists no segment that a player could fetch".into());
        }
        let mut spent = 0;
        for index in chosen {
            let (entry, before) = (self.segments[index], self.listing.files.len());
            let next = self.segments.get(index + 1).filter(|next| next.discontinuities == entry.discontinuities);
            self.take(Role::Segment, entry, next.and_then(|next| self.url(next.uri).ok()))?;
            spend(&mut spent, &self.listing.files[before..])?;
        }
        self.last_part.filter(|_| is_live).map_or(Ok(()), |part| self.take(Role::Part, part, None))
    }

    fn take(&mut self, role: Role, entry: Entry, next: Option<Url>) -> Result<(), String> {
        for index in (entry.keys.0..entry.keys.1).take(FEW) {
            self.key(self.keys[index])?;
        }
        if let Some((list, uri)) = entry.map.and_then(|list| Some((list, attribute(list, "URI")?))) {
            let range = attribute(list, "BYTERANGE").map(|range| byte_range(range, None)).transpose()?;
            let protection = self.protection(entry.map_keys, entry.sequence);
            self.listing.files.push(Reference { range, protection, ..Reference::new(Role::Init, self.url(uri)?) });
        }
        let Entry { range, seconds, discontinuities: run, .. } = entry;
        let (url, protection) = (self.url(entry.uri)?, self.protection(entry.keys, entry.sequence));
        self.listing.files.push(Reference { role, url, range, next, seconds, run, protection });
        Ok(())
    }

    fn protection(&self, (first, end): (usize, usize), sequence: u64) -> Protection {
        let Some(list) = self.keys[first..end].last() else { return Protection::Clear };
        let iv = attribute(list, "IV").map(|iv| u128::from_str_radix(iv.get(2..).unwrap_or_default(), 16));
        match (attribute(list, "METHOD"), attribute(list, "URI"), iv.transpose()) {
            (Some("NONE"), ..) => Protection::Clear,
            (Some("AES-128"), Some(uri), Ok(iv)) if uri.len() <= LONGEST_URL => {
                Protection::Aes { uri: uri.into(), iv: iv.unwrap_or(sequence.into()) }
            }
            _ => Protection::Samples,
        }
    }
}

fn track_of(variant: &str) -> Track {
    let is_sound = |codec: &str| SOUND_CODECS.iter().any(|sound| codec.trim().to_ascii_lowercase().starts_with(sound));
    let is_only_sound = attribute(variant, "CODECS").is_some_and(|codecs| codecs.split(',').all(is_sound));
    if is_only_sound && attribute(variant, "RESOLUTION").is_none() { Track::Audio } else { Track::Video }
}

fn folder_of(uri: &str) -> &str {
    uri.split('?').next().and_then(|path| path.rsplit_once('/')).map_or("", |(folder, _)| folder)
}

/// `LENGTH@START`, or a length that goes on from the range before.
fn byte_range(written: &str, before: Option<(u64, u64)>) -> Result<(u64, u64), String> {
    let range = || {
        let (length, first) = match written.trim().split_once('@') {
            Some((length, first)) => (length, first.parse().ok()?),
            None => (written.trim(), before.map_or(Some(0), |(_, last)| last.checked_add(1))?),
        };
        Some((first, first.checked_add(length.parse::<u64>().ok()?.checked_sub(1)?)?))
    };
    range().ok_or_else(|| "a byte range is not LENGTH@START".into())
}
