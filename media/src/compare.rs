//! Whether a frame is closer to variant A or to variant B. It needs no knowledge of the mark.

use catgate_core::config::Variant;

/// Frames are weighed in squares of this many pixels a side.
pub const TILE: usize = 8;
/// A lean smaller than this, of a possible 1, is left unread.
const LEAST_LEAN: f64 = 0.1;
/// The squared error of an undisturbed pixel, so that no clean tile outweighs the rest.
const QUIET: f32 = 30.0;

/// The evidence for one position, from all of its frames in every segment and every showing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    /// Σ weight × (clip − (A + B) / 2) × (B − A).
    towards_b: f64,
    /// The same for a clip that is exactly B.
    full: f64,
}

impl Evidence {
    pub fn add(&mut self, clip: &[u8], a: &[u8], b: &[u8], width: usize) {
        let (gain, lift) = exposure(clip, a, b);
        for ((clip, a), b) in clip.chunks(TILE * width).zip(a.chunks(TILE * width)).zip(b.chunks(TILE * width)) {
            // Sums down each column of one row of tiles.
            let [mut along, mut apart, mut off] = [(); 3].map(|()| vec![0.0_f32; width]);
            for ((clip, a), b) in clip.chunks(width).zip(a.chunks(width)).zip(b.chunks(width)) {
                let sums = along.iter_mut().zip(&mut apart).zip(&mut off);
                for (((along, apart), off), ((&clip, &a), &b)) in sums.zip(clip.iter().zip(a).zip(b)) {
                    let (a, b) = (f32::from(a), f32::from(b));
                    let residue = f32::from(clip) * gain + lift - (a + b) / 2.0;
                    *along += residue * (b - a);
                    *apart += (b - a) * (b - a);
                    *off += residue * residue;
                }
            }
            for tile in (0..width).step_by(TILE) {
                let [along, apart, off] =
                    [&along, &apart, &off].map(|sums| sums.iter().skip(tile).take(TILE).sum::<f32>());
                // Logos, subtitles and blurred detail fit neither variant, and so count for little.
                let weight = 1.0 / (QUIET + off / (TILE * TILE) as f32);
                self.towards_b += f64::from(weight * along);
                self.full += f64::from(weight * apart / 2.0);
            }
        }
    }

    pub fn variant(&self) -> Option<Variant> {
        let is_clear = self.full > 0.0 && self.towards_b.abs() >= LEAST_LEAN * self.full;
        is_clear.then_some(if self.towards_b > 0.0 { Variant::B } else { Variant::A })
    }
}

/// The gain and lift that give the clip the title's contrast and brightness.
fn exposure(clip: &[u8], a: &[u8], b: &[u8]) -> (f32, f32) {
    fn moments(values: impl ExactSizeIterator<Item = u32>) -> (f64, f64) {
        let count = values.len() as f64;
        let (sum, squares) =
            values.fold((0, 0), |(sum, squares), value| (sum + u64::from(value), squares + u64::from(value * value)));
        let mean = sum as f64 / count;
        (mean, squares as f64 / count - mean * mean)
    }
    let (clip_mean, clip_variance) = moments(clip.iter().map(|&pixel| pixel.into()));
    let (pair_mean, pair_variance) = moments(a.iter().zip(b).map(|(&a, &b)| u32::from(a) + u32::from(b)));
    // The floor keeps the gain near 1 on a blank frame, where the mark is all the contrast that there is.
    let gain = ((pair_variance / 4.0 + 100.0) / (clip_variance + 100.0)).sqrt();
    (gain as f32, (pair_mean / 2.0 - gain * clip_mean) as f32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closer_variant_is_read_through_noise_dimming_and_a_logo() {
        let mut random = fastrand::Rng::with_seed(3);
        let plain: Vec<_> = (0..160 * 88).map(|_| random.u8(40..200)).collect();
        let mark: Vec<_> = plain.iter().map(|_| if random.bool() { 2 } else { -2 }).collect();
        let [a, b] = [-1, 1].map(|sign| -> Vec<_> {
            plain.iter().zip(&mark).map(|(pixel, mark)| pixel.wrapping_add_signed(sign * mark)).collect()
        });
        let mut read = |source: &[u8], a: &[u8], b: &[u8]| {
            let mut clip: Vec<_> =
                source.iter().map(|&pixel| (f32::from(pixel) * 0.8) as u8 + random.u8(..8)).collect();
            clip[..400].fill(180);
            let mut evidence = Evidence::default();
            evidence.add(&clip, a, b, 160);
            evidence.variant()
        };
        assert_eq!([read(&a, &a, &b), read(&b, &a, &b)], [Some(Variant::A), Some(Variant::B)]);
        assert_eq!([read(&plain, &a, &b), read(&a, &a, &a)], [None, None]);
    }
}
