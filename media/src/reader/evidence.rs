//! Whether registered frames are closer to variant A or to variant B. It needs no knowledge of the mark.
//!
//! In each band of detail, whatever the title does not explain is correlated with the difference between the variants.

use super::algebra::Equations;
use crate::plane::Plane;

pub const BANDS: usize = 4;
/// For each band, finest first, the squared error of an undisturbed pixel, so that no clean area outweighs the rest.
const QUIET: [f32; BANDS] = [0.5, 0.3, 0.1, 0.1];
/// The share of that which pulls a tile's mix towards the title alone.
const RIDGE: f64 = 0.03;

/// The mean of a few frames, in bands.
pub struct Moment {
    leak: [Plane; BANDS],
    /// Halfway between A and B.
    title: [Plane; BANDS],
    /// From there to B.
    mark: [Plane; BANDS],
    /// For each tile, the share of those frames in which the leak showed it.
    shown: Plane,
}

impl Moment {
    pub fn new(leak: &Plane, title: &Plane, mark: &Plane, shown: Plane) -> Self {
        Self { leak: bands(leak), title: bands(title), mark: bands(mark), shown }
    }

    /// Takes out as much of its own mark as was found, so that a mark that never changes is not lost with the noise.
    pub fn without_mark(mut self, found: &Evidence) -> Self {
        for ((leak, mark), band) in self.leak.iter_mut().zip(&self.mark).zip(&found.0) {
            let lean = band.lean().clamp(-1.0, 1.0);
            leak.update(mark, |leak, mark| leak - lean * mark);
        }
        self
    }
}

/// For each tile, sums over the frames of one position.
#[derive(Clone)]
pub struct Sums {
    /// Σ weight × what is unexplained × mark.
    towards_b: Plane,
    /// The same for a leak that is exactly B.
    full: Plane,
}

impl Sums {
    pub fn lean(&self) -> f32 {
        self.towards_b.sum() / (self.full.sum() + 1e-6)
    }

    /// The standard error of the sum towards B, from how much the tiles disagree.
    pub fn error(&self) -> f32 {
        let lean = self.lean();
        self.towards_b.zip(&self.full, |towards_b, full| (towards_b - lean * full).powi(2)).sum().sqrt() + 1e-6
    }

    /// In standard errors. It is negative for A.
    pub fn score(&self) -> f32 {
        self.towards_b.sum() / self.error()
    }

    fn add(&mut self, towards_b: &Plane, full: &Plane, weight: f32) {
        self.towards_b.update(towards_b, |sum, more| sum + weight * more);
        self.full.update(full, |sum, more| sum + weight * more);
    }
}

pub struct Evidence(pub [Sums; BANDS]);

impl Evidence {
    pub fn new(tiles: (usize, usize)) -> Self {
        Self(std::array::from_fn(|_| Sums { towards_b: Plane::filled(tiles, 0.0), full: Plane::filled(tiles, 0.0) }))
    }

    /// `before` is the end of the position before. Where the scene stands still, a pirate's encoder repeats its own
    /// errors, so that moment predicts them, and what is left is mostly the new mark.
    pub fn add(&mut self, now: &Moment, before: Option<&Moment>, frames: usize) {
        for (band, sums) in self.0.iter_mut().enumerate() {
            let (leak, title, mark) = (&now.leak[band], &now.title[band], &now.mark[band]);
            let side = leak.width / now.shown.width;
            let quiet = QUIET[band];
            let (unexplained, gain) = match before {
                Some(before) => unexplained(leak, [title, &before.leak[band], &before.title[band]], side, quiet),
                None => unexplained(leak, [title], side, quiet),
            };
            // Tickers, subtitles and lost detail fit neither variant, and a logo hides the title, so its gain is 0.
            let noise = unexplained.map(|value| value * value).blurred().blurred();
            let trusted = mark.zip(&noise, |mark, noise| mark / (quiet + noise));
            let weight = gain.zip(&now.shown, |gain, shown| gain * shown);
            let towards_b = trusted.tile_products(&unexplained, side).zip(&weight, |sum, weight| sum * weight);
            let full = trusted.tile_products(mark, side).zip(&weight, |sum, weight| sum * weight);
            sums.add(&towards_b, &full.zip(&gain, |sum, gain| sum * gain), frames as f32);
        }
    }

    /// The bands together, given the score that each usually has in this leak.
    pub fn combined(&self, usual: [f32; BANDS]) -> Sums {
        let [mut all, ..] = Self::new(self.0[0].full.size()).0;
        self.0.iter().zip(usual).for_each(|(band, usual)| all.add(&band.towards_b, &band.full, usual / band.error()));
        all
    }
}

/// What is left of `leak` after the best mix of `sources` around each tile, and each tile's gain on the first alone.
fn unexplained<const N: usize>(leak: &Plane, sources: [&Plane; N], side: usize, quiet: f32) -> (Plane, Plane) {
    let pooled = |a: &Plane, b: &Plane| a.tile_products(b, side).blurred();
    let against = sources.map(|source| pooled(leak, source));
    let among: [Vec<Plane>; N] =
        std::array::from_fn(|row| (0..=row).map(|column| pooled(sources[row], sources[column])).collect());
    let mix = |tile: usize| {
        let cell = |row: usize, column: usize| f64::from(among[row.max(column)][row.min(column)].values[tile]);
        let left = std::array::from_fn(|row| std::array::from_fn(|column| cell(row, column)));
        let equations = Equations { left, right: against.each_ref().map(|plane| plane.values[tile].into()) };
        equations.expecting(std::array::from_fn(|index| f64::from(index == 0)), RIDGE * f64::from(quiet)).solve()
    };
    let mixes: Vec<[f64; N]> = (0..against[0].values.len()).map(mix).collect();
    let mut left = leak.clone();
    for (index, source) in sources.into_iter().enumerate() {
        let shares = Plane { values: mixes.iter().map(|mix| mix[index] as f32).collect(), ..against[0] };
        let mut explained = shares.tiled(side);
        explained.update(source, |share, value| share * value);
        left.update(&explained, |left, explained| left - explained);
    }
    (left, against[0].zip(&among[0][0], |shared, own| ((shared + quiet) / (own + quiet)).clamp(0.0, 1.0)))
}

/// Each holds the detail of one octave. The broadest light and shade is in none, since lenses and screens change it.
fn bands(picture: &Plane) -> [Plane; BANDS] {
    let detail = |sharp: &Plane, soft: &Plane| sharp.zip(soft, |sharp, soft| sharp - soft);
    let soft = picture.blurred();
    let half = soft.halved();
    let soft_half = half.blurred();
    let quarter = soft_half.halved();
    let soft_quarter = quarter.blurred().blurred();
    let broad = (0..8).fold(soft_quarter.clone(), |plane, _| plane.blurred());
    [detail(picture, &soft), detail(&half, &soft_half), detail(&quarter, &soft_quarter), detail(&soft_quarter, &broad)]
}
