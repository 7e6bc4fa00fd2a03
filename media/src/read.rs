//! Reading the whole pattern from a recording.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow::{Break, Continue};
use std::path::Path;

use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_core::config::Variant;
use sha2::{Digest, Sha256};

use crate::exhibits::Exhibits;
use crate::follow::{Event, follow};
use crate::sources::{Suspect, Variants};

const MOST_POSITIONS: u64 = 1_000_000;

/// What a recording shows, and what it was compared with.
pub struct Marks {
    pub first_position: u64,
    /// The variant at each position from there. `None` could not be read.
    pub pattern: Vec<Option<Variant>>,
    pub position_seconds: f64,
    /// The seconds of the title at which the first segment seen starts and the last ends, unless it is live.
    pub span: Option<[f64; 2]>,
    /// How the title lay in the picture when it was first found.
    pub placement: Option<String>,
    pub exhibits: Exhibits,
    /// The name and the SHA-256 of each manifest, and of each variant's segments one after another.
    pub digests: Vec<(String, String)>,
}

/// The reading is final before any candidate is looked at, which the bound relies on. `hint` is the second of the
/// title near which the recording starts.
pub fn read(video: &Path, variants: &mut Variants, hint: Option<f64>, progress: Progress) -> Result<Marks> {
    let (mut shown, mut seen, mut exhibits) = (BTreeMap::new(), BTreeSet::new(), Exhibits::default());
    let (mut task, mut placement, hint) = (None, None, hint.and_then(|seconds| variants.index_at(seconds)));
    follow(&mut Suspect::recording(video)?, variants, hint, |event, _| {
        match event {
            Event::Opened(frames) => task = Some(progress.task("Reading the clip", frames)),
            Event::Frame => task.iter().for_each(|task| task.advance(1)),
            Event::Placed(found) => placement = placement.take().or(found),
            Event::Read(mut reading) => {
                let variant: &mut Option<Variant> = shown.entry(reading.position).or_default();
                *variant = variant.or(reading.variant);
                seen.insert(reading.segment);
                exhibits.offer(&mut reading);
            }
            // A live playlist in a folder has no more to give than it lists now.
            Event::Dropped(_) => return Break(()),
            Event::Idle => {}
        }
        Continue(())
    })?;
    drop(task);

    let (Some((&first, _)), Some((&last, _))) = (shown.first_key_value(), shown.last_key_value()) else {
        return Err(Error::new(format!("no part of `{}` looks like this title", video.display()))
            .help("check --title, and that the clip shows a few seconds of a part that is marked"));
    };
    if last - first >= MOST_POSITIONS {
        return Err(Error::new(format!("the clip spans positions {first} to {last}, which are too far apart")));
    }
    let compared = compared(variants, &seen)?;
    let seconds = |index: &u64| variants.part(*index).map_or(0.0, |part| part.media.seconds);
    let end = |index: &u64| Some(variants.ends().find(|(listed, _)| listed == index)?.1);
    let span = compared.first().zip(compared.last()).filter(|_| !variants.is_live());
    let span = span.and_then(|(first, last)| Some([end(first)? - seconds(first), end(last)?]));
    let position_seconds = compared.iter().map(seconds).sum::<f64>() / shown.len() as f64;
    let mut digests = variants.manifests.clone();
    for (variant, name) in ["A", "B"].into_iter().enumerate() {
        let mut digest = Sha256::new();
        compared.iter().try_for_each(|&index| variants.stored(variant, index).map(|bytes| digest.update(bytes)))?;
        let name = format!("the {} segments of variant {name} that were compared", compared.len());
        digests.push((name, hex::encode(digest.finalize())));
    }
    let pattern = (first..=last).map(|position| *shown.get(&position)?).collect();
    Ok(Marks { first_position: first, pattern, position_seconds, span, placement, exhibits, digests })
}

/// The segments at which a reading began, and those after each that share its position, if they are still listed.
fn compared(variants: &mut Variants, seen: &BTreeSet<u64>) -> Result<Vec<u64>> {
    let (mut compared, listed) = (BTreeSet::new(), variants.range());
    for &start in seen.iter().filter(|index| listed.contains(index)) {
        let position = variants.position(start)?;
        compared.insert(start);
        for index in (start + 1..listed.end).take_while(|index| !seen.contains(index)) {
            if variants.position(index)? != position {
                break;
            }
            compared.insert(index);
        }
    }
    Ok(compared.into_iter().collect())
}
