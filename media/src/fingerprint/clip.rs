//! A few stretches of a clip, each laid on a title's grid in every way that it might have been framed.

use std::ops::ControlFlow::{self, Break, Continue};

use catgate_control::Result;

use super::prints::{CELLS, GRID, SAMPLES_A_SECOND};
use crate::decode::Next;
use crate::ffmpeg::Format;
use crate::follow::{Event, persist};
use crate::sources::Suspect;

const SIZE: (usize, usize) = (48, 32);
const FRAMES_A_SAMPLE: usize = 3;
/// How much of a recording is looked at, and of a live stream.
const SECONDS: (f64, f64) = (60.0, 12.0);
/// A change is from two samples to the next two.
pub(super) const SPAN: usize = 4;
/// A stretch has a change for every second sample: 8 s of them, or at least 2 s.
const CHANGES: (usize, usize) = (16, 4);
const STRETCHES: usize = 4;

pub(super) type Change = [i16; CELLS];

pub struct Clip {
    pub(super) stretches: Vec<Stretch>,
}

pub(super) struct Stretch {
    /// Its first sample.
    pub start: usize,
    /// How much changes at each sample, which no framing alters much.
    pub rhythm: Vec<f32>,
    pub views: Vec<View>,
}

/// The stretch under one framing.
pub(super) struct View {
    pub changes: Vec<Change>,
    /// 1 for each cell of the title that the clip then shows.
    pub shown: [f32; CELLS],
    pub energy: f32,
}

/// Where the title's two edges are along one side of the clip, which runs from 0 to 1.
type Edges = (f32, f32);

impl Clip {
    pub fn of_recording(recording: &mut Suspect) -> Result<Self> {
        Self::of(recording, |event, _| if matches!(event, Event::Dropped(_)) { Break(()) } else { Continue(()) })
    }

    /// Looks at the next part of a leak. `tell` hears of any wait, and may end it.
    pub fn of(suspect: &mut Suspect, mut tell: impl FnMut(Event, &Suspect) -> ControlFlow<()>) -> Result<Self> {
        let rate = (SAMPLES_A_SECOND as u32 * FRAMES_A_SAMPLE as u32, 1);
        let mut frames = Vec::new();
        persist(suspect, &mut tell, |mut connection, suspect, tell| {
            connection.probe()?;
            let wanted = (f64::from(rate.0) * if suspect.is_endless() { SECONDS.1 } else { SECONDS.0 }) as usize;
            let mut decoded = connection.source.frames(Format { width: SIZE.0, height: SIZE.1, rate })?;
            while frames.len() < wanted {
                match decoded.next_within(std::time::Duration::from_millis(200))? {
                    Next::Frame(frame) => frames.push(frame),
                    Next::NotYet if tell(Event::Idle, suspect).is_break() => break,
                    Next::NotYet => {}
                    Next::End => return Ok(Continue(())),
                }
            }
            Ok(Break(()))
        })?;
        Ok(Self::from_frames(&frames))
    }

    pub(super) fn from_frames(frames: &[Vec<u8>]) -> Self {
        let mean = |frames: &[Vec<u8>]| -> Vec<f32> {
            let sum = |at: usize| frames.iter().map(|frame| f32::from(frame[at])).sum::<f32>();
            (0..SIZE.0 * SIZE.1).map(|at| sum(at) / frames.len() as f32).collect()
        };
        let samples: Vec<_> = frames.chunks_exact(FRAMES_A_SAMPLE).map(mean).collect();
        let difference = |four: &[Vec<f32>]| -> Vec<f32> {
            (0..four[0].len()).map(|at| (four[2][at] + four[3][at] - four[0][at] - four[1][at]) / 2.0).collect()
        };
        let differences: Vec<_> = samples.windows(SPAN).map(difference).collect();
        let length = 2 * CHANGES.0.min(differences.len() / 2);
        if length < 2 * CHANGES.1 {
            return Self { stretches: Vec::new() };
        }
        let count = (differences.len() / length).min(STRETCHES);
        let stretch = |index: usize| {
            let start = (differences.len() - length) * (2 * index + 1) / (2 * count);
            let differences = &differences[start..start + length];
            let whole = |pixels: &Vec<f32>| size_of_change(&lay(pixels, (0.0, 1.0), (0.0, 1.0)).0);
            let view = |(across, down)| {
                let laid: Vec<_> = differences.iter().step_by(2).map(|pixels| lay(pixels, across, down)).collect();
                let changes: Vec<_> = laid.iter().map(|(change, _)| *change).collect();
                View {
                    energy: changes.iter().map(|change| dot(change, change) as f32).sum(),
                    changes,
                    shown: laid[0].1,
                }
            };
            Stretch { start, rhythm: differences.iter().map(whole).collect(), views: framings().map(view).collect() }
        };
        Self { stretches: (0..count).map(stretch).collect() }
    }
}

/// The differences in levels, less their mean. Large ones are pressed down, so that a cut does not outweigh the rest.
pub(super) fn change(differences: [f32; CELLS], shown: &[f32; CELLS]) -> Change {
    let mean = differences.iter().sum::<f32>() / shown.iter().sum::<f32>().max(1.0);
    let pressed = |difference: f32| 32.0 * difference / (difference.abs() + 0.5).sqrt();
    std::array::from_fn(|cell| (shown[cell] * pressed(differences[cell] - mean)) as i16)
}

pub(super) fn dot(one: &Change, other: &Change) -> i32 {
    one.iter().zip(other).map(|(&one, &other)| i32::from(one) * i32::from(other)).sum()
}

pub(super) fn size_of_change(change: &Change) -> f32 {
    (dot(change, change) as f32).sqrt()
}

/// Crops down to 0.7 and windows down to 0.5, in any place, and bars on two sides. Each is also mirrored.
fn framings() -> impl Iterator<Item = (Edges, Edges)> {
    let places = |size: f32, step: f32| {
        let each_way = if size < 0.65 { 1 } else { ((1.0 - size).abs() / size / step).round() as i32 };
        (-each_way..=each_way).map(move |place| {
            let first = (1.0 - size) / 2.0 * (1.0 + place as f32 / each_way.max(1) as f32);
            (first, first + size)
        })
    };
    let sizes = [1.0, 1.0 / 0.9, 1.0 / 0.8, 1.0 / 0.7, 0.9, 0.8, 0.7, 0.6, 0.5].into_iter();
    let even = sizes.flat_map(move |size| places(size, 0.14).flat_map(move |x| places(size, 0.2).map(move |y| (x, y))));
    let barred =
        [(0.125, 0.875), (-1.0 / 6.0, 7.0 / 6.0)].into_iter().flat_map(|bars| [(bars, (0.0, 1.0)), ((0.0, 1.0), bars)]);
    even.chain(barred).flat_map(|(across, down)| [(across, down), ((across.1, across.0), down)])
}

/// A clip's differences on the title's grid, and the cells that they cover.
fn lay(pixels: &[f32], across: Edges, down: Edges) -> (Change, [f32; CELLS]) {
    let covered = |(first, last): Edges, cell: usize, cells: usize, side: usize| {
        let [one, other] =
            [cell, cell + 1].map(|edge| (first + (last - first) * edge as f32 / cells as f32) * side as f32);
        let [start, end] = [one.min(other), one.max(other)].map(|edge| edge.round().clamp(0.0, side as f32) as usize);
        if (end - start) as f32 >= 0.5 * (other - one).abs() { start..end } else { 0..0 }
    };
    let (mut differences, mut shown) = ([0.0; CELLS], [0.0; CELLS]);
    for cell in 0..CELLS {
        let (xs, ys) = (covered(across, cell % GRID.0, GRID.0, SIZE.0), covered(down, cell / GRID.0, GRID.1, SIZE.1));
        if !xs.is_empty() && !ys.is_empty() {
            let sum: f32 = ys.clone().flat_map(|y| &pixels[y * SIZE.0..][xs.clone()]).sum();
            (differences[cell], shown[cell]) = (sum / (xs.len() * ys.len()) as f32, 1.0);
        }
    }
    (change(differences, &shown), shown)
}
