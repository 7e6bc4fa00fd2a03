//! Where in a title a clip fits best.

use rayon::prelude::*;

use super::clip::{Change, Clip, SPAN, Stretch, change, dot, size_of_change};
use super::prints::{CELLS, Prints, SAMPLES_A_SECOND, STEPS};

/// The places with the likeliest rhythm are tried under every framing: this many in a whole index, and at least the
/// second number in each title.
const PLACES_TRIED: (usize, usize) = (1500, 24);
/// Unrelated footage seldom scores this much.
const LIKELY: f32 = 0.55;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Match {
    /// The title's time at the start of the clip, if the clip has no cut before the stretch that fits best.
    pub seconds: f64,
    /// From 0 for no likeness to 1.
    pub score: f32,
}

impl Match {
    pub fn is_likely(&self) -> bool {
        self.score >= LIKELY
    }
}

impl Prints {
    /// `titles` is how many share the work of the search. `None` if the clip or the title is too short, or is still.
    pub fn find(&self, clip: &Clip, titles: usize) -> Option<Match> {
        let difference = |four: &[[u16; CELLS]]| {
            let level = |sample: usize, cell: usize| f32::from(four[sample][cell]) / STEPS / 2.0;
            let differences =
                std::array::from_fn(|cell| level(2, cell) + level(3, cell) - level(0, cell) - level(1, cell));
            change(differences, &[1.0; CELLS])
        };
        let changes: Vec<_> = self.samples.par_windows(SPAN).map(difference).collect();
        let rhythm: Vec<_> = changes.iter().map(size_of_change).collect();
        let tried = (PLACES_TRIED.0 / titles.max(1)).max(PLACES_TRIED.1);
        let best = |stretch: &Stretch| {
            let mut places: Vec<_> =
                rhythm.windows(stretch.rhythm.len()).map(|it| correlation(it, &stretch.rhythm)).zip(0..).collect();
            if places.len() > tried {
                places.select_nth_unstable_by(tried, |one, other| other.0.total_cmp(&one.0));
                places.truncate(tried);
            }
            let matches = places.into_par_iter().map(|(_, place): (f32, usize)| Match {
                seconds: ((place as f64 - stretch.start as f64) / SAMPLES_A_SECOND).max(0.0),
                score: likeness(stretch, &changes[place..]),
            });
            matches.max_by(|one, other| one.score.total_cmp(&other.score))
        };
        let matches = clip.stretches.iter().filter_map(best).filter(|found| found.score > 0.0);
        matches.max_by(|one, other| one.score.total_cmp(&other.score))
    }
}

/// The correlation of a stretch with the title from here, under the framing that suits it best.
fn likeness(stretch: &Stretch, title: &[Change]) -> f32 {
    let theirs = || title.iter().step_by(2).take(stretch.rhythm.len() / 2);
    let mut energies = [0.0_f32; CELLS];
    for change in theirs() {
        energies.iter_mut().zip(change).for_each(|(energy, &cell)| *energy += f32::from(cell) * f32::from(cell));
    }
    // The floor, of about a tenth of a level in each cell, keeps the noise of two still pictures from agreeing.
    let floor = (16 * CELLS * stretch.rhythm.len() / 2) as f32;
    let scores = stretch.views.iter().map(|view| {
        let along: f32 = view.changes.iter().zip(theirs()).map(|(ours, theirs)| dot(ours, theirs) as f32).sum();
        let energy: f32 = energies.iter().zip(&view.shown).map(|(energy, shown)| energy * shown).sum();
        along / ((view.energy + floor) * (energy + floor)).sqrt()
    });
    scores.fold(0.0, f32::max)
}

fn correlation(one: &[f32], other: &[f32]) -> f32 {
    let mean = |values: &[f32]| values.iter().sum::<f32>() / values.len() as f32;
    let (one_mean, other_mean) = (mean(one), mean(other));
    let (along, first, second) =
        one.iter().zip(other).fold((0.0, 1e-3, 1e-3), |(along, first, second), (one, other)| {
            let (one, other) = (one - one_mean, other - other_mean);
            (along + one * other, first + one * one, second + other * other)
        });
    along / f32::sqrt(first * second)
}
