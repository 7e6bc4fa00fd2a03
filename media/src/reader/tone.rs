//! Undoing a change of brightness, contrast or gamma, and the shading of a lens or a screen.

use super::algebra::Equations;
use super::placement::centred;
use super::shot::{TILE, View};
use crate::plane::Plane;

/// Pixels are sampled this far apart.
const STRIDE: usize = TILE / 2;
const UNCHANGED: [f64; 8] = [0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];

/// From the leak's brightness to the title's, on a scale from -1 to 1: a cubic, and then four terms of shading.
pub struct Tone([f32; 8]);

impl Tone {
    /// Each round trusts a sample less the worse it fitted the last, which leaves out what was laid over the picture.
    pub fn fit(leak: &View, title: &Plane) -> Self {
        let sample = |(x, y): (usize, usize)| {
            let [seen, own] = [&leak.plane, title].map(|plane| {
                let square = [(0, 0), (1, 0), (0, 1), (1, 1)].map(|(right, down)| plane.at(x + right, y + down));
                square.iter().sum::<f32>() / 512.0 - 1.0
            });
            let (x, y, light) = (centred(x as f32, title.width), centred(y as f32, title.height), seen + 1.0);
            let terms = [1.0, seen, seen * seen, seen.powi(3), light * x, light * x * x, light * y, light * y * y];
            (terms.map(f64::from), f64::from(own))
        };
        let along = |length: usize| (STRIDE / 2..length).step_by(STRIDE);
        let places = along(title.height).flat_map(|y| along(title.width).map(move |x| (x, y)));
        let samples: Vec<_> = places.filter(|(x, y)| leak.shown.at(x / TILE, y / TILE) > 0.0).map(sample).collect();

        let mut shares = UNCHANGED;
        for round in 0..4 {
            let fitted = |terms: &[f64; 8]| terms.iter().zip(shares).map(|(term, share)| term * share).sum::<f64>();
            let errors: Vec<_> = samples.iter().map(|(terms, own)| (fitted(terms) - own).powi(2)).collect();
            let median = match errors.len() {
                0 => break,
                count => *errors.clone().select_nth_unstable_by(count / 2, f64::total_cmp).1,
            };
            let (usual, mut equations) = (4.0 * median + 1e-4, Equations::EMPTY);
            for (&(terms, own), error) in samples.iter().zip(errors) {
                equations.observe(terms, own, if round == 0 { 1.0 } else { (usual / (usual + error)).powi(2) });
            }
            shares = equations.expecting(UNCHANGED, 0.05).solve();
        }
        Self(shares.map(|share| share as f32))
    }

    pub fn apply(&self, picture: &mut Plane) {
        let [a, b, c, d, shading @ ..] = self.0;
        let shades = |length: usize, slope: f32, bend: f32| -> Vec<_> {
            (0..length).map(|pixel| centred(pixel as f32, length)).map(|at| at * (slope + at * bend)).collect()
        };
        let across = shades(picture.width, shading[0], shading[1]);
        let down = shades(picture.height, shading[2], shading[3]);
        for (row, down) in picture.values.chunks_exact_mut(picture.width).zip(down) {
            for (value, across) in row.iter_mut().zip(&across) {
                let seen = *value / 128.0 - 1.0;
                *value = (1.0 + a + seen * (b + seen * (c + seen * d))) * 128.0 + *value * (across + down);
            }
        }
    }
}
