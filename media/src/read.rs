//! Reading the pattern from a recording.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_core::config::Variant;

use crate::align::{self, Run, THUMBNAIL_SIZE, Thumbnail};
use crate::compare::Evidence;
use crate::ffmpeg::{Format, Frames, Source};
use crate::variants::Variants;

/// Pictures are compared at no more than this size.
const LARGEST: (usize, usize) = (960, 540);
const MOST_POSITIONS: u64 = 1_000_000;
/// Decoding this many frames of no interest costs about as much as starting ffmpeg again.
const WORTH_SKIPPING: usize = 250;

/// What a recording shows, and the files that it was compared with.
pub struct Marks {
    pub first_position: u64,
    /// The variant at each position from there. `None` could not be read.
    pub pattern: Vec<Option<Variant>>,
    pub position_seconds: f64,
    pub playlists: Vec<PathBuf>,
    /// Those of variant A, and those of B.
    pub segments: [Vec<PathBuf>; 2],
}

/// The reading is final before any candidate is looked at, which the bound relies on.
pub fn read(video: &Path, variants: &Variants, progress: Progress) -> Result<Marks> {
    let clip = Source::File(video.into());
    let (clip_format, title_format) = rayon::join(|| clip.format(), || variants.source(0, 0..1).format());
    let (clip_format, title_format) = (clip_format?, title_format?);

    let seconds: f64 = variants.segments.iter().map(|segment| segment.seconds).sum();
    let expected = seconds * title_format.frames_per_second();
    let clip_frames = thumbnails(&clip, title_format, progress, "Decoding the clip, frame", None)?;
    let whole = variants.source(0, 0..variants.segments.len());
    let title_frames = thumbnails(&whole, title_format, progress, "Decoding the title", Some(expected as u64))?;
    if (title_frames.len() as f64 - expected).abs() > 0.05 * expected + 2.0 {
        let message = format!("variant A has {} frames, and its playlist promises {expected:.0}", title_frames.len());
        return Err(Error::new(message).help("check that the copy is whole and is not encrypted"));
    }
    let runs = align::align(&clip_frames, &title_frames, progress);
    if runs.is_empty() {
        return Err(Error::new(format!("no part of `{}` looks like this title", video.display()))
            .help("check --title; crop away any borders, and undo any mirroring or zoom"));
    }

    // Scaled to the frames that there are, so that rounded lengths in a playlist do not add up.
    let ends = variants.segments.iter().scan(0.0, |elapsed, segment| {
        *elapsed += segment.seconds;
        Some((*elapsed / seconds * title_frames.len() as f64).round() as usize)
    });
    let format = Format {
        width: clip_format.width.min(title_format.width).min(LARGEST.0),
        height: clip_format.height.min(title_format.height).min(LARGEST.1),
        ..title_format
    };
    let comparison = Comparison { variants, format, bounds: [0].into_iter().chain(ends).collect() };
    let evidence = comparison.gather(&clip, &runs, progress)?;

    let (Some((&first, _)), Some((&last, _))) = (evidence.first_key_value(), evidence.last_key_value()) else {
        return Err(Error::new("the clip shows only a part of the title that is not marked"));
    };
    if last - first >= MOST_POSITIONS {
        return Err(Error::new(format!("the clip spans positions {first} to {last}, which are too far apart")));
    }
    let compared: Vec<_> = (variants.segments.iter())
        .filter(|segment| segment.position.is_some_and(|position| evidence.contains_key(&position)))
        .collect();
    Ok(Marks {
        first_position: first,
        pattern: (first..=last).map(|position| evidence.get(&position)?.variant()).collect(),
        position_seconds: compared.iter().map(|segment| segment.seconds).sum::<f64>() / evidence.len() as f64,
        playlists: variants.playlists.to_vec(),
        segments: [0, 1].map(|variant| compared.iter().map(|segment| segment.files[variant].path.clone()).collect()),
    })
}

fn thumbnails(
    source: &Source,
    format: Format,
    progress: Progress,
    label: &str,
    total: Option<u64>,
) -> Result<Vec<Thumbnail>> {
    let (task, (width, height)) = (progress.task(label, total), THUMBNAIL_SIZE);
    let (mut frames, mut thumbnails) = (source.frames(Format { width, height, ..format })?, Vec::new());
    while let Some(frame) = frames.next_frame()? {
        thumbnails.push(Thumbnail::new(frame));
        task.advance(1);
    }
    Ok(thumbnails)
}

struct Comparison<'a> {
    variants: &'a Variants,
    format: Format,
    /// The first frame of each segment, and the end of the last.
    bounds: Vec<usize>,
}

impl Comparison<'_> {
    /// Keyed by position, so that segments which share one, and scenes shown twice, make one observation.
    fn gather(&self, clip: &Source, runs: &[Run], progress: Progress) -> Result<BTreeMap<u64, Evidence>> {
        let task = progress.task("Comparing with A and B", Some(runs.iter().map(|run| run.clip.len() as u64).sum()));
        let mut evidence = BTreeMap::<u64, Evidence>::new();
        let (mut clip, mut clip_at) = (clip.frames(self.format)?, 0);
        // The two decoders, and the frames that they have yet to give.
        let mut open: Option<([Frames; 2], Range<usize>)> = None;
        for run in runs {
            for (clip_frame, frame) in run.clip.clone().zip(run.title..) {
                // A clip that repeats a frame steps back a little. Those frames have had their say.
                if open.as_ref().is_some_and(|(_, ahead)| (frame + 1..frame + 12).contains(&ahead.start)) {
                    task.advance(1);
                    continue;
                }
                let ([a, b], ahead) = match &mut open {
                    Some(open) if open.1.contains(&frame) && frame - open.1.start <= WORTH_SKIPPING => open,
                    stale => stale.insert(self.open_at(frame)?),
                };
                clip.skip(clip_frame - clip_at)?;
                a.skip(frame - ahead.start)?;
                b.skip(frame - ahead.start)?;
                (clip_at, ahead.start) = (clip_frame + 1, frame + 1);
                let position = self.variants.segments[self.segment_of(frame)].position;
                if let (Some(clip), Some(a), Some(b), Some(position)) =
                    (clip.next_frame()?, a.next_frame()?, b.next_frame()?, position)
                {
                    evidence.entry(position).or_default().add(clip, a, b, self.format.width);
                }
                task.advance(1);
            }
        }
        Ok(evidence)
    }

    fn open_at(&self, frame: usize) -> Result<([Frames; 2], Range<usize>)> {
        let (first, end) = (self.segment_of(frame), self.variants.segments.len());
        let decode = |variant| self.variants.source(variant, first..end).frames(self.format);
        Ok(([decode(0)?, decode(1)?], self.bounds[first]..self.bounds[end]))
    }

    fn segment_of(&self, frame: usize) -> usize {
        self.bounds.partition_point(|&start| start <= frame) - 1
    }
}
