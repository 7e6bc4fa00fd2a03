//! The keyed noise of one position.

use sha2::{Digest, Sha256};

use super::texture::FLAT;
use crate::plane::{Plane, Size};

/// Cells along the side of a square with the picture's area. A pirate's encoder discards finer noise.
const CELLS: f32 = 36.0;
/// The lattice has this many cells a side, which covers a picture of any shape that `plane::grid` gives.
const SIDE: usize = 96;
/// The noise is scaled by this to make the ripple, and its peaks rise between these two of its values.
const RIPPLE: f32 = 0.55;
const PEAKS: (f32, f32) = (1.2, 2.0);

/// Both parts run from -1 to 1.
pub struct Pattern {
    /// Covers the whole picture, and is all that a flat area gets.
    ripple: Plane,
    /// A few spots, which take whatever more texture can hide. Where a scene stands still, a coarse encoder ignores
    /// small changes altogether, so a few larger ones outlast many small ones of the same energy.
    peaks: Plane,
}

impl Pattern {
    pub fn new(key: &[u8; 32], position: u64, picture: Size, size: Size) -> Self {
        let noise = noise(key, position, picture, size);
        Self {
            ripple: noise.map(|value| (RIPPLE * value).clamp(-1.0, 1.0)),
            peaks: noise.map(|value| ((value.abs() - PEAKS.0) / (PEAKS.1 - PEAKS.0)).clamp(0.0, 1.0).copysign(value)),
        }
    }

    /// The change to make, which is nowhere more than `allowance`.
    pub fn within(&self, allowance: &Plane) -> Plane {
        let ripple = allowance.zip(&self.ripple, |allowance, ripple| allowance.min(FLAT) * ripple);
        let peaks = allowance.zip(&self.peaks, |allowance, peak| (allowance - FLAT).max(0.0) * peak);
        ripple.zip(&peaks, |ripple, peak| ripple + peak)
    }
}

/// Smooth noise with a mean square of about 1, sampled at `size`. The lattice is centred on the picture and scaled to
/// its area, so renditions whose shapes differ by rounding get the same noise.
fn noise(key: &[u8; 32], position: u64, picture: Size, size: Size) -> Plane {
    let block = |number: u8| {
        let input = Sha256::new().chain_update(key).chain_update(b"catgate mark").chain_update(position.to_be_bytes());
        input.chain_update([number]).finalize()
    };
    let bits: Vec<u8> = (0..(SIDE * SIDE / 256) as u8).flat_map(block).collect();
    let signs = Plane::from_fn((SIDE, SIDE), |x, y| f32::from(bits[(y * SIDE + x) / 8] >> (x % 8) & 1) * 2.0 - 1.0);
    // Broad patches are the easiest to see, and the reader cannot tell them from uneven light.
    let lattice = signs.zip(&signs.blurred().blurred().blurred(), |sign, broad| sign - broad);

    let stretch = (picture.0 as f32 / picture.1 as f32).clamp(0.25, 4.0).sqrt();
    let (columns, rows) = (spline(size.0, CELLS * stretch), spline(size.1, CELLS / stretch));
    let mix = |(first, weights): (usize, [f32; 4]), value: &dyn Fn(usize) -> f32| -> f32 {
        (first..).zip(weights).map(|(cell, weight)| weight * value(cell)).sum()
    };
    let lines = Plane::from_fn((size.0, SIDE), |x, y| mix(columns[x], &|cell| lattice.at(cell, y)));
    let noise = Plane::from_fn(size, |x, y| mix(rows[y], &|cell| lines.at(x, cell)));
    let spread = (noise.map(|value| value * value).sum() / noise.values.len() as f32).sqrt();
    noise.map(|value| value / spread)
}

/// For each of `samples` that span `cells`, the first of four cells and their weights in a cubic B-spline.
fn spline(samples: usize, cells: f32) -> Vec<(usize, [f32; 4])> {
    let weights = |sample: usize| {
        let place = SIDE as f32 / 2.0 + ((sample as f32 + 0.5) / samples as f32 - 0.5) * cells;
        let (t, u) = (place.fract(), 1.0 - place.fract());
        let near = |t: f32| 4.0 - 6.0 * t * t + 3.0 * t * t * t;
        (place as usize - 1, [u * u * u, near(t), near(u), t * t * t].map(|weight| weight / 6.0))
    };
    (0..samples).map(weights).collect()
}
