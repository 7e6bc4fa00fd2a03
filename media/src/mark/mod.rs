//! The invisible mark: keyed noise that changes with the position and hides in texture. A subtracts it from the
//! picture's brightness, and B adds it.

mod pattern;
mod texture;

use catgate_core::config::Variant;

use self::pattern::Pattern;
use crate::plane::{self, Plane, Size};

/// At this strength or less, every frame of each variant is at least 46 dB from the source.
pub const DEFAULT_STRENGTH: f32 = 1.0;
/// The mean squared change that is just within 46 dB.
const MOST_ERROR: f32 = 1.63;
/// Texture is judged in about this many cells, and the noise is sampled twice as finely.
const CELLS: usize = 80 * 45;
/// The share of a rise in a cell's allowance that each frame takes up. A mark that flickered would cost bits.
const RISE: f32 = 0.15;
/// Changes are interpolated in whole numbers: this many to a level, and this many steps between two rows.
const LEVEL: i16 = 32;
const STEPS: i16 = 32;
const MOST_LEVELS: f32 = 15.0;

/// Marks the frames of one rendition, which must come in order. Reading the mark does not need its key.
pub struct Marker {
    key: [u8; 32],
    size: Size,
    strength: f32,
    pattern: Option<(u64, Pattern)>,
    allowance: Option<Plane>,
    /// What B adds to each pixel of the latest frame.
    change: Vec<i8>,
}

impl Marker {
    pub fn new(key: &[u8; 32], width: usize, height: usize, strength: f32) -> Self {
        let change = vec![0; width * height];
        Self { key: *key, size: (width, height), strength, pattern: None, allowance: None, change }
    }

    /// `a` holds the source's luma, with no padding. Afterwards `a` is variant A, and `b` is variant B.
    pub fn split(&mut self, position: u64, a: &mut [u8], b: &mut [u8]) {
        self.plan(position, a);
        for ((a, b), &change) in a.iter_mut().zip(b).zip(&self.change) {
            (*a, *b) = (shifted(*a, -change), shifted(*a, change));
        }
    }

    pub fn apply(&mut self, position: u64, variant: Variant, luma: &mut [u8]) {
        self.plan(position, luma);
        let sign = if variant == Variant::B { 1 } else { -1 };
        luma.iter_mut().zip(&self.change).for_each(|(pixel, &change)| *pixel = shifted(*pixel, sign * change));
    }

    fn plan(&mut self, position: u64, luma: &[u8]) {
        if self.change.is_empty()
            || luma.len() < self.change.len()
            || !(self.strength > 0.0 && self.strength.is_finite())
        {
            return;
        }
        let cells = plane::grid(self.size, CELLS);
        let fine = (2 * cells.0, 2 * cells.1);
        let mut allowance = texture::allowance(luma, self.size, cells);
        self.pattern.take_if(|(old, _)| *old != position);
        if let (Some(before), Some(_)) = (&self.allowance, &self.pattern) {
            // A clear fall is followed at once, as at a cut to a flat scene.
            allowance.update(before, |now, before| (before + RISE * (now - before)).min(now * 1.2));
        }
        let (_, pattern) =
            self.pattern.get_or_insert_with(|| (position, Pattern::new(&self.key, position, self.size, fine)));
        let field = pattern.within(&self.allowance.insert(allowance).resized(fine));

        // Rounding adds a twelfth, and interpolation takes a little away.
        let power = field.tile_products(&field, 2).sum() / (cells.0 * cells.1) as f32;
        let mut gain = self.strength * ((MOST_ERROR - 0.02) / power).sqrt().min(1.0);
        while self.draw(&field, gain) > MOST_ERROR * self.strength.max(1.0).powi(2) {
            gain *= 0.97;
        }
    }

    /// Enlarges `field` into `change`, and returns its mean square.
    fn draw(&mut self, field: &Plane, gain: f32) -> f32 {
        let (width, height) = self.size;
        let field = field.map(|value| (value * gain).clamp(-MOST_LEVELS, MOST_LEVELS) * f32::from(LEVEL));
        let field: Vec<_> = field.values.chunks_exact(field.width).collect();
        let columns = plane::taps(field[0].len(), width);
        let widened = |row: &[f32]| -> Vec<i16> {
            let row: Vec<_> = row.iter().chain(row.last()).map(|&value| value as i32).collect();
            let between = |x: usize, share: f32| row[x] + (((row[x + 1] - row[x]) * (share * 256.0) as i32 + 128) >> 8);
            columns.iter().map(|&(x, share)| between(x, share) as i16).collect()
        };
        let rows: Vec<_> = field.iter().map(|row| widened(row)).collect();
        let mut squares = 0;
        for (line, (y, share)) in self.change.chunks_exact_mut(width).zip(plane::taps(rows.len(), height)) {
            let (share, below) = ((share * f32::from(STEPS)) as i16, &rows[(y + 1).min(rows.len() - 1)]);
            for (change, (above, below)) in line.iter_mut().zip(rows[y].iter().zip(below)) {
                let exact = above * (STEPS - share) + below * share;
                *change = ((exact + LEVEL * STEPS / 2) >> (LEVEL * STEPS).ilog2()) as i8;
            }
            squares += u64::from(line.iter().map(|&change| i16::from(change).pow(2) as u32).sum::<u32>());
        }
        squares as f32 / self.change.len() as f32
    }
}

fn shifted(pixel: u8, change: i8) -> u8 {
    (i16::from(pixel) + i16::from(change)).clamp(0, 255) as u8
}
