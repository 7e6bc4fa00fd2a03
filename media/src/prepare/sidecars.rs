//! Sidecars for a title that another packager made.

use std::collections::BTreeMap;

use catgate_control::{Error, Result};
use catgate_core::config::{FileKind, Variant};
use catgate_core::text::quoted;
use url::Url;

use crate::folder::put;
use crate::sidecar::Sidecar;
use crate::sources::{MarkedTitle, Origin, Part, Served, offers};

/// By this many seconds, renditions may cut the same moment differently.
const JITTER: f64 = 0.15;

/// A file's ranges, or its whole self, and the position of each.
type Placed = BTreeMap<Option<(u64, u64)>, Option<u64>>;

/// Writes a sidecar for each file that needs one, from every manifest in the title's folder. Returns how many it
/// wrote, and how many positions there are. Nothing is written unless all is in order.
pub fn write_sidecars(title: MarkedTitle, origin: Origin) -> Result<(usize, usize)> {
    let served = Served::new(title, origin)?;
    if served.origin.file("").is_none() {
        return Err(Error::new("sidecars are files, and the policy's origin is a URL")
            .help("name the copy that you upload with --origin"));
    }
    let renditions = renditions(&served)?;
    // One position must be the same moment everywhere, so the longest segments set them.
    let grid = renditions.iter().map(|(_, parts)| ends(parts)).min_by_key(Vec::len).unwrap_or_default();
    let mut files = BTreeMap::<&Url, Placed>::new();
    for (name, parts) in &renditions {
        for (part, end) in parts.iter().zip(ends(parts)) {
            let start = end - part.media.seconds;
            let position = grid.partition_point(|&bound| bound <= (start + end) / 2.0).min(grid.len() - 1);
            let opens = position.checked_sub(1).map_or(0.0, |before| grid[before]);
            if start < opens - JITTER || (end > grid[position] + JITTER && position + 1 < grid.len()) {
                return Err(Error::new(format!(
                    "a segment of {} at {start:.2} s lies across two of another rendition",
                    quoted(name)
                ))
                .help("cut every rendition and format at the same moments, or one viewer could get both variants"));
            }
            let init = part.init.iter().map(|init| (init, None));
            for (file, position) in init.chain([(&part.media, Some(position as u64))]) {
                if served.kind(&file.url) == Some(FileKind::Sidecar)
                    && *files.entry(&file.url).or_default().entry(file.range).or_insert(position) != position
                {
                    return Err(Error::new(format!("{} lists a segment at two positions", quoted(name))));
                }
            }
        }
    }
    let mut sidecars = Vec::new();
    for (url, placed) in &files {
        let path = served.sidecar(url).and_then(|path| served.origin.file(&path)).unwrap_or_default();
        let name = quoted(&served.inside(url).unwrap_or_default());
        sidecars
            .push((path, sidecar(&served, url, placed).and_then(|it| it.to_bytes()).map_err(|it| it.context(name))?));
    }
    sidecars.iter().try_for_each(|(path, bytes)| put(path, bytes))?;
    Ok((sidecars.len(), grid.len()))
}

/// Each video rendition whose segments need sidecars, with its manifest's name.
fn renditions(served: &Served) -> Result<Vec<(String, Vec<Part>)>> {
    let mut renditions = Vec::new();
    for name in served.manifests()? {
        let failed = |error: Error| error.context(format!("cannot use {}", quoted(&name)));
        for offer in offers(served, &served.url(&name)?).map_err(failed)? {
            // A playlist of key frames names parts of segments that another lists whole.
            let text = served.variant(Variant::A, &offer.url, None).map_err(failed)?;
            if String::from_utf8_lossy(&text).contains("#EXT-X-I-FRAMES-ONLY") {
                continue;
            }
            let mut listed = offer.list_any(served).map_err(failed)?;
            listed.parts.retain(|part| served.kind(&part.media.url).is_some());
            if listed.parts.iter().any(|part| served.kind(&part.media.url) == Some(FileKind::Sidecar)) {
                if listed.refresh.is_some() {
                    return Err(failed(Error::new("it is live, and a live packager must write its own sidecars")));
                }
                renditions.push((name.clone(), listed.parts));
            }
        }
    }
    if renditions.is_empty() {
        return Err(Error::new(format!("no manifest in {} lists a file that needs a sidecar", quoted(&served.folder)))
            .help("the route needs `sidecar = true`, and `segments` that fit the video's names, such as \"*.m4s\""));
    }
    Ok(renditions)
}

fn ends(parts: &[Part]) -> Vec<f64> {
    parts.iter().scan(0.0, |end, part| Some(*end + part.media.seconds).inspect(|sum| *end = *sum)).collect()
}

fn sidecar(served: &Served, url: &Url, placed: &Placed) -> Result<Sidecar> {
    let size = |variant| {
        let file = served.file(variant, url).unwrap_or_default();
        file.metadata().map(|file| file.len()).map_err(|cause| Error::file("read", &file, cause))
    };
    let is_marked = placed.values().any(Option::is_some);
    let [a, b] = [size(Variant::A)?, size(if is_marked { Variant::B } else { Variant::A })?];
    if let Some(&position) = placed.get(&None) {
        let is_one = placed.values().all(|other| *other == position);
        return is_one
            .then(|| Sidecar::whole(position))
            .ok_or_else(|| Error::new("it is listed both whole and in ranges"));
    }
    let unlike =
        |fault: String| Error::new(fault).help("players have one index, so pad each segment of A and B to one length");
    if a != b {
        return Err(unlike(format!("A has {a} bytes, and B has {b}")));
    }
    let (mut parts, mut covered) = (vec![(0, None)], 0);
    for (&(first, last), &position) in placed.iter().filter_map(|(range, position)| Some((range.as_ref()?, position))) {
        // In MP4, these bytes name the box that a segment starts with.
        let start = |variant| served.variant(variant, url, Some((first.saturating_add(4), first.saturating_add(7))));
        let kind = start(Variant::A)?;
        if is_marked && [b"moof", b"styp", b"sidx"].iter().any(|name| kind == *name) && start(Variant::B)? != kind {
            return Err(unlike(format!("a segment of A starts at byte {first}, and none of B does")));
        }
        if parts.last().is_some_and(|&(_, before)| before != position) {
            if first < covered {
                return Err(Error::new(format!("its manifests put byte {first} at two positions")));
            }
            parts.retain(|&(start, _)| start != first);
            parts.push((first, position));
        }
        covered = covered.max(last.saturating_add(1));
    }
    Ok(Sidecar { parts, size: Some(a) })
}
