//! Undoing a change of brightness, contrast or gamma.

use super::algebra::Equations;
use super::shot::{TILE, View};
use crate::plane::Plane;

/// Pixels are sampled this far apart.
const STRIDE: usize = TILE / 2;

/// A cubic from the leak's brightness to the title's, on a scale where black is about -1 and white about 1.
pub struct Tone([f32; 4]);

impl Tone {
    /// Each round trusts a sample less the worse it fitted the last, which leaves out what was laid over the picture.
    pub fn fit(leak: &View, title: &Plane) -> Self {
        let scaled = |plane: &Plane, x: usize, y: usize| {
            let square = [(0, 0), (1, 0), (0, 1), (1, 1)].map(|(right, down)| plane.at(x + right, y + down));
            square.iter().sum::<f32>() / 512.0 - 1.0
        };
        let along = |length: usize| (STRIDE / 2..length).step_by(STRIDE);
        let samples: Vec<_> = (along(title.height).flat_map(|y| along(title.width).map(move |x| (x, y))))
            .filter(|(x, y)| leak.shown.at(x / TILE, y / TILE) > 0.0)
            .map(|(x, y)| (scaled(&leak.plane, x, y), scaled(title, x, y)))
            .collect();
        let mut tone = Self([0.0, 1.0, 0.0, 0.0]);
        for round in 0..4 {
            let errors: Vec<_> = samples.iter().map(|&(leak, title)| (tone.curve(leak) - title).powi(2)).collect();
            let mut sorted = errors.clone();
            sorted.sort_unstable_by(f32::total_cmp);
            let usual = 4.0 * sorted.get(sorted.len() / 2).unwrap_or(&0.0) + 1e-4;
            let mut equations = Equations::EMPTY;
            for (&(leak, title), error) in samples.iter().zip(errors) {
                let weight = if round == 0 { 1.0 } else { usual / (usual + error) };
                equations.observe(
                    [1.0, leak, leak * leak, leak.powi(3)].map(f64::from),
                    title.into(),
                    (weight * weight).into(),
                );
            }
            tone = Self(equations.expecting([0.0, 1.0, 0.0, 0.0], 0.05).solve().map(|term| term as f32));
        }
        tone
    }

    pub fn apply(&self, brightness: f32) -> f32 {
        (self.curve(brightness / 128.0 - 1.0) + 1.0) * 128.0
    }

    fn curve(&self, x: f32) -> f32 {
        let [a, b, c, d] = self.0;
        a + x * (b + x * (c + x * d))
    }
}
