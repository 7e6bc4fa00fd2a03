//! Corners, each described by the pixels around it, by which a picture is found at any scale and in any place.

use std::f32::consts::PI;
use std::sync::LazyLock;

use crate::plane::Plane;

const TERMS: usize = 32;
/// A corner is described from this many samples a side, two pixels apart.
const SAMPLES: usize = 8;
const MARGIN: usize = SAMPLES + 1;
/// At most one corner is kept for this many pixels.
const PIXELS_EACH: usize = 110;
const UNIT: f32 = 4096.0;
/// The signs of this many of the broadest terms choose a feature's bucket.
const KEY_BITS: usize = 9;
pub const BUCKETS: usize = 1 << KEY_BITS;

/// The cosine terms that describe a corner, as half-waves across and down, the broadest first.
static WAVES: LazyLock<Vec<(usize, usize)>> = LazyLock::new(|| {
    let mut waves: Vec<_> = (1..36).map(|index| (index % 6, index / 6)).collect();
    waves.sort_by_key(|(across, down)| across * across + down * down);
    waves[..TERMS].to_vec()
});
static COSINES: LazyLock<[[f32; SAMPLES]; 6]> = LazyLock::new(|| {
    let cosine = |wave: usize, at: usize| (PI * wave as f32 * (at as f32 + 0.5) / SAMPLES as f32).cos();
    std::array::from_fn(|wave| std::array::from_fn(|at| cosine(wave, at) * if wave == 0 { 0.707 } else { 1.0 }))
});

#[derive(Clone)]
pub struct Feature {
    /// In pixels of the full picture, from its centre.
    pub place: [f32; 2],
    /// Those pixels, for each of the reduced picture in which it was found.
    pub scale: f32,
    terms: [i16; TERMS],
}

impl Feature {
    pub fn mirrored(&self) -> Self {
        let terms = std::array::from_fn(|k| if WAVES[k].0 % 2 == 1 { -self.terms[k] } else { self.terms[k] });
        Self { place: [-self.place[0], self.place[1]], scale: self.scale, terms }
    }

    /// 1 for the same corner.
    pub fn similarity(&self, other: &Self) -> f32 {
        let dot: i32 = self.terms.iter().zip(&other.terms).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum();
        dot as f32 / (UNIT * UNIT)
    }

    pub fn bucket(&self) -> usize {
        (0..KEY_BITS).map(|bit| usize::from(self.terms[bit] > 0) << bit).sum()
    }

    /// The buckets that it would be in if any of its three least certain signs were wrong.
    pub fn likely_buckets(&self) -> [usize; 8] {
        let mut bits: [usize; KEY_BITS] = std::array::from_fn(|bit| bit);
        bits.sort_by_key(|&bit| self.terms[bit].abs());
        let own = self.bucket();
        std::array::from_fn(|flips| (0..3).fold(own, |bucket, k| bucket ^ (flips >> k & 1) << bits[k]))
    }
}

/// The features of `picture` at `levels` sizes, each smaller than the last by `ratio`.
pub fn find(picture: &Plane, levels: usize, ratio: f32) -> Vec<Feature> {
    let (mut features, mut level) = (Vec::new(), picture.clone());
    for step in 1..=levels {
        if level.width.min(level.height) <= 3 * MARGIN {
            break;
        }
        let smooth = level.blurred();
        let smoother = smooth.blurred();
        let scales = [picture.width as f32 / level.width as f32, picture.height as f32 / level.height as f32];
        features.extend(corners(&smooth).into_iter().map(|[x, y]| Feature {
            place: [
                (x + 0.5 - level.width as f32 / 2.0) * scales[0],
                (y + 0.5 - level.height as f32 / 2.0) * scales[1],
            ],
            scale: scales[0],
            terms: describe(&smoother, x, y),
        }));
        let reduced = |length: usize| (length as f32 / ratio.powi(step as i32)).round() as usize;
        level = level.resized((reduced(picture.width), reduced(picture.height)));
    }
    features
}

/// The strongest peaks of Harris's measure.
fn corners(picture: &Plane) -> Vec<[f32; 2]> {
    let [across, down] = picture.slopes();
    let around = |a: &Plane, b: &Plane| a.zip(b, |a, b| a * b).blurred().blurred();
    let (xx, xy, yy) = (around(&across, &across), around(&across, &down), around(&down, &down));
    let determinant = xx.zip(&yy, |xx, yy| xx * yy).zip(&xy, |product, xy| product - xy * xy);
    let strength = determinant.zip(&xx.zip(&yy, |xx, yy| xx + yy + 0.1), |determinant, trace| determinant / trace);
    let greater = |a: f32, b: f32| if a > b { a } else { b };
    let highest = strength.across(|a, b, c| greater(greater(a, b), c)).down(|a, b, c| greater(greater(a, b), c));

    let mut peaks = Vec::new();
    for y in MARGIN..picture.height - MARGIN {
        let row = strength.row(y).iter().zip(highest.row(y)).zip(0..picture.width - MARGIN).skip(MARGIN);
        peaks
            .extend(row.filter(|((own, highest), _)| own >= highest && **own > 0.15).map(|((&own, _), x)| (own, x, y)));
    }
    peaks.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    peaks.truncate(picture.values.len() / PIXELS_EACH);
    let summit = |before: f32, own: f32, after: f32| (after - before) / (4.0 * own - 2.0 * (before + after) + 1e-6);
    let exact = |(own, x, y): (f32, usize, usize)| {
        let across = summit(strength.at(x - 1, y), own, strength.at(x + 1, y));
        let down = summit(strength.at(x, y - 1), own, strength.at(x, y + 1));
        [x as f32 + across.clamp(-0.5, 0.5), y as f32 + down.clamp(-0.5, 0.5)]
    };
    peaks.into_iter().map(exact).collect()
}

fn describe(picture: &Plane, x: f32, y: f32) -> [i16; TERMS] {
    let (left, top) = (x as usize + 1 - SAMPLES, y as usize + 1 - SAMPLES);
    let (right, below, cosines) = (x - (x as usize) as f32, y - (y as usize) as f32, &*COSINES);
    let mut columns = [[0.0; SAMPLES]; 6];
    for line in 0..SAMPLES {
        let [upper, lower] = [0, 1].map(|step| &picture.row(top + 2 * line + step)[left..][..2 * SAMPLES]);
        let mixed: [f32; 2 * SAMPLES] = std::array::from_fn(|k| upper[k] + (lower[k] - upper[k]) * below);
        let samples: [f32; SAMPLES] = std::array::from_fn(|k| mixed[2 * k] + (mixed[2 * k + 1] - mixed[2 * k]) * right);
        for (sums, cosine) in columns.iter_mut().zip(cosines) {
            sums.iter_mut().zip(samples).for_each(|(sum, sample)| *sum += sample * cosine[line]);
        }
    }
    // Fine terms are weak in every picture, and tell corners apart best.
    let terms: [f32; TERMS] = std::array::from_fn(|k| {
        let (across, down) = WAVES[k];
        let term: f32 = columns[down].iter().zip(cosines[across]).map(|(sum, cosine)| sum * cosine).sum();
        term * ((across * across + down * down) as f32).sqrt()
    });
    let length = terms.iter().map(|term| term * term).sum::<f32>().sqrt() + 1e-3;
    terms.map(|term| (term / length * UNIT) as i16)
}
