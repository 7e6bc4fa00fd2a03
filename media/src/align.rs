//! Finding where in the title each frame of a clip comes from, across cuts and inserted material.
//!
//! It sees only pictures, and never a candidate, so its choices cost nothing in the bound.

use std::collections::BTreeSet;
use std::ops::Range;

use catgate_control::progress::Progress;
use rayon::prelude::*;

/// Each cell is two of `prepare`'s blocks wide, so that its mark cancels out.
pub const THUMBNAIL_SIZE: (usize, usize) = (8, 18);
const CELLS: usize = THUMBNAIL_SIZE.0 * THUMBNAIL_SIZE.1;
/// One standard deviation of a thumbnail's brightness.
const UNIT: f32 = 256.0;

/// Offsets are proposed by windows of this many frames, by at most this many of them, each from a few of its frames.
const WINDOW: usize = 24;
const MOST_WINDOWS: usize = 256;
const SAMPLES: usize = 6;
const PROPOSALS: usize = 3;
/// Below this distance, compression decides which frame is closest.
const NOISE: f32 = 2e-4;
/// Further apart than this, two frames are not the same picture.
const UNRELATED: f32 = 0.15;
/// What a cut must gain, in the units of `cost`.
const CUT: f64 = 8.0;

/// A frame's layout, whatever its brightness and contrast.
#[derive(Clone)]
pub struct Thumbnail([i16; CELLS]);

impl Thumbnail {
    pub fn new(pixels: &[u8]) -> Self {
        let mean = pixels.iter().map(|&pixel| f32::from(pixel)).sum::<f32>() / CELLS as f32;
        let variance = pixels.iter().map(|&pixel| (f32::from(pixel) - mean).powi(2)).sum::<f32>() / CELLS as f32;
        // The floor keeps the noise of a blank frame from being blown up into a picture.
        let scale = UNIT / (variance + 25.0).sqrt();
        Self(std::array::from_fn(|cell| ((f32::from(pixels[cell]) - mean) * scale) as i16))
    }

    /// 0 for the same picture, and about 1 for unrelated ones.
    fn distance(&self, other: &Self) -> f32 {
        let squares: i32 = self.0.iter().zip(&other.0).map(|(a, b)| i32::from(a - b).pow(2)).sum();
        squares as f32 / (2.0 * UNIT * UNIT * CELLS as f32)
    }
}

/// Frames of the clip that follow the title without a cut.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    pub clip: Range<usize>,
    /// The title's frame for the first of them.
    pub title: usize,
}

/// The runs in the clip's order. Frames that are not from the title are in none.
pub fn align(clip: &[Thumbnail], title: &[Thumbnail], progress: Progress) -> Vec<Run> {
    // The Viterbi algorithm. A state is an offset from clip to title, or `None` for "not in the title".
    let states: Vec<_> = [None].into_iter().chain(propose(clip, title, progress).into_iter().map(Some)).collect();
    // For each state, the cost of the best path that ends in it, and the frame at which that path entered it.
    let mut paths = vec![(0.0, 0); states.len()];
    // For each frame, the state and entry of the best path of all.
    let mut best = Vec::with_capacity(clip.len());
    let mut least = 0.0;
    for (frame, thumbnail) in clip.iter().enumerate() {
        for (path, state) in paths.iter_mut().zip(&states) {
            if least + CUT < path.0 {
                *path = (least + CUT, frame);
            }
            path.0 += match state {
                None => cost(UNRELATED),
                Some(offset) => {
                    at(title, frame, *offset).map_or(f64::INFINITY, |other| cost(thumbnail.distance(other)))
                }
            };
        }
        let state = (0..states.len()).min_by(|&a, &b| paths[a].0.total_cmp(&paths[b].0)).unwrap_or_default();
        least = paths[state].0;
        best.push((states[state], paths[state].1));
    }

    let (mut runs, mut end) = (Vec::new(), clip.len());
    while let Some(&(state, start)) = best[..end].last() {
        runs.extend(state.map(|offset| Run { clip: start..end, title: start.wrapping_add_signed(offset) }));
        end = start;
    }
    runs.reverse();
    runs
}

/// The offsets that fit some window best, or the clip as a whole, which settles scenes that repeat.
fn propose(clip: &[Thumbnail], title: &[Thumbnail], progress: Progress) -> BTreeSet<isize> {
    let stride = WINDOW.max(clip.len().div_ceil(MOST_WINDOWS));
    let windows = (0..clip.len()).step_by(stride).map(|start| (start..clip.len().min(start + WINDOW), SAMPLES));
    let windows: Vec<_> = windows.chain([(0..clip.len(), 16 * SAMPLES)]).collect();
    let task = progress.task("Aligning the clip", Some(windows.len() as u64));
    let proposals = windows.into_par_iter().flat_map_iter(|(window, samples)| {
        let frames = window.clone().step_by(window.len().div_ceil(samples).max(1));
        let distance =
            |frame: usize, offset| at(title, frame, offset).map_or(UNRELATED, |other| clip[frame].distance(other));
        let misfit = |offset| frames.clone().map(|frame| distance(frame, offset).min(UNRELATED)).sum::<f32>();
        let offsets = -window.end.cast_signed()..title.len().cast_signed() - window.start.cast_signed();
        let mut scored: Vec<_> = offsets.map(|offset| (misfit(offset), offset)).collect();
        if scored.len() > PROPOSALS {
            scored.select_nth_unstable_by(PROPOSALS, |a, b| a.0.total_cmp(&b.0));
        }
        task.advance(1);
        scored.into_iter().take(PROPOSALS).map(|(_, offset)| offset).collect::<Vec<_>>()
    });
    proposals.collect()
}

fn at(title: &[Thumbnail], frame: usize, offset: isize) -> Option<&Thumbnail> {
    title.get(frame.checked_add_signed(offset)?)
}

/// A logarithm, so that the right frame stands out as much in a slow scene as in a fast one.
fn cost(distance: f32) -> f64 {
    (distance + NOISE).ln().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pictures that drift a little from each to the next.
    fn film(seed: u64, frames: usize) -> Vec<Vec<u8>> {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut picture: Vec<_> = (0..CELLS).map(|_| random.u8(..)).collect();
        let mut next = || {
            picture.iter_mut().for_each(|pixel| *pixel = pixel.saturating_add_signed(random.i8(-4..=4)));
            picture.clone()
        };
        (0..frames).map(|_| next()).collect()
    }

    fn thumbnails(film: &[Vec<u8>]) -> Vec<Thumbnail> {
        film.iter().map(|pixels| Thumbnail::new(pixels)).collect()
    }

    #[test]
    fn cuts_adverts_and_a_dimmer_picture_are_followed() {
        let title = film(1, 2000);
        let mut clip = [&title[1203..1400], &film(2, 90), &title[1450..1600], &title[17..100]].concat();
        clip.iter_mut().flatten().for_each(|pixel| *pixel = *pixel / 4 * 3 + 20);
        let expected = [(0..197, 1203), (287..437, 1450), (437..520, 17)].map(|(clip, title)| Run { clip, title });
        assert_eq!(align(&thumbnails(&clip), &thumbnails(&title), Progress::Hidden), expected);
    }

    #[test]
    fn another_film_is_nowhere() {
        assert_eq!(align(&thumbnails(&film(2, 200)), &thumbnails(&film(1, 500)), Progress::Hidden), []);
        assert_eq!(align(&[], &[], Progress::Hidden), []);
    }
}
