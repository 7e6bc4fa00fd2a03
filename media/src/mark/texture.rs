//! How much change each part of a picture can hide.

use crate::plane::{Plane, Size};

/// Each cell is judged from a square of this many samples a side.
const SAMPLES: usize = 4;
/// In levels of brightness, out of 255: what a flat area takes, and the most that texture takes.
pub const FLAT: f32 = 1.0;
const BUSY: f32 = 6.0;
/// Between those, the levels for each square root of a level of detail.
const MASKING: f32 = 1.6;
/// Video's black and white. The mark fades out towards them, so that bars stay black and nothing clips.
const BLACK: f32 = 16.0;
const WHITE: f32 = 235.0;

/// The largest change that each of `cells` can take. It is judged at one scale whatever the
/// picture's size, so that renditions agree.
pub fn allowance(luma: &[u8], size: Size, cells: Size) -> Plane {
    let picture = reduced(luma, size, (cells.0 * SAMPLES, cells.1 * SAMPLES));
    let bend = |before: f32, here: f32, after: f32| (before + after - 2.0 * here).abs();
    // A straight edge bends in one direction, and hides much less than texture, which bends in both.
    let detail = picture.across(bend).tile_means(&picture.down(bend), SAMPLES, |a, b| 3.0 * a.min(b) + 0.25 * a.max(b));
    let hidden = detail.map(|detail| (MASKING * detail.sqrt()).clamp(FLAT, BUSY));
    // Texture must not lend its allowance to the flat area beside it.
    let least = |a: f32, b: f32, c: f32| (a.min(b).min(c) + b) / 2.0;
    let brightness = picture.tile_means(&picture, SAMPLES, |value, _| value);
    let room = |brightness: f32| ((brightness - BLACK) / 20.0).min((WHITE + 4.0 - brightness) / 12.0).clamp(0.0, 1.0);
    hidden.across(least).down(least).zip(&brightness, |hidden, brightness| hidden * room(brightness))
}

/// The mean of the pixels under each sample.
fn reduced(luma: &[u8], (width, height): Size, to: Size) -> Plane {
    let span = |index: usize, from: usize, to: usize| {
        let first = index * from / to;
        first..((index + 1) * from / to).max(first + 1)
    };
    let columns: Vec<_> = (0..to.0).map(|x| span(x, width, to.0)).map(|span| (1.0 / span.len() as f32, span)).collect();
    let (mut sums, mut values) = (vec![0_i32; width], Vec::with_capacity(to.0 * to.1));
    for rows in (0..to.1).map(|y| span(y, height, to.1)) {
        sums.fill(0);
        for row in luma[rows.start * width..rows.end * width].chunks_exact(width) {
            sums.iter_mut().zip(row).for_each(|(sum, &pixel)| *sum += i32::from(pixel));
        }
        let share = 1.0 / rows.len() as f32;
        let sum = |span: &[i32]| match *span {
            [a] => a,
            [a, b] => a + b,
            _ => span.iter().sum(),
        };
        values.extend(columns.iter().map(|(part, span)| sum(&sums[span.clone()]) as f32 * part * share));
    }
    Plane { width: to.0, height: to.1, values }
}
