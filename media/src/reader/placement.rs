//! How the title's picture lies in the leak's.

use std::fmt;

use crate::plane::Size;

/// A homography from the title to the leak. Each picture runs from -1 to 1, both across and down.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Warp(pub [[f32; 3]; 3]);

impl Warp {
    pub const WHOLE: Self = Self([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);
    pub const MIRRORED: Self = Self([[-1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);

    pub fn apply(&self, [x, y]: [f32; 2]) -> [f32; 2] {
        let [across, down, depth] = self.0.map(|row| row[0] * x + row[1] * y + row[2]);
        [across / depth, down / depth]
    }

    /// How a point moves, across and down, with each of the eight numbers of a `nudge`.
    pub fn sensitivity([x, y]: [f32; 2]) -> [[f32; 8]; 2] {
        [[x, y, 1.0, 0.0, 0.0, 0.0, -x * x, -x * y], [0.0, 0.0, 0.0, x, y, 1.0, -x * y, -y * y]]
    }

    /// Unchanged if the result would be no way to show a picture.
    pub fn nudged(self, nudge: [f64; 8]) -> Self {
        let [a, b, c, d, e, f, g, h] = nudge.map(|number| number as f32);
        let step = [[1.0 + a, b, c], [d, 1.0 + e, f], [g, h, 1.0]];
        let product = self.0.map(|row| [0, 1, 2].map(|column| (0..3).map(|k| row[k] * step[k][column]).sum::<f32>()));
        let nudged = Self(product.map(|row| row.map(|cell| cell / product[2][2])));
        if nudged.is_plausible() { nudged } else { self }
    }

    pub fn is_plausible(&self) -> bool {
        let [shift, tilt] = [self.0[0][2].abs().max(self.0[1][2].abs()), self.0[2][0].abs() + self.0[2][1].abs()];
        (0.02..16.0).contains(&self.area().abs()) && shift < 4.0 && tilt < 0.6
    }

    /// The title's area as a share of the leak's, which is negative in a mirror.
    pub fn area(&self) -> f32 {
        let [[a, b, c], [d, e, f], [g, h, _]] = self.0;
        (a - c * g) * (e - f * h) - (b - c * h) * (d - f * g)
    }

    pub fn shows(&self, point: [f32; 2]) -> bool {
        self.apply(point).iter().all(|place| place.abs() <= 1.02)
    }
}

/// The place of `pixel`, from -1 to 1, along a side of `length` pixels.
pub fn centred(pixel: f32, length: usize) -> f32 {
    2.0 * pixel / length as f32 - 1.0
}

/// What has been done to the picture's geometry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Placement {
    pub is_mirrored: bool,
    /// The share of the title's picture that the leak shows.
    pub shown: f32,
    /// The share of the leak's picture that the title fills.
    pub filled: f32,
    /// Clockwise.
    pub degrees: f32,
}

impl Placement {
    pub(super) fn new(warp: &Warp, leak: Size) -> Self {
        const SIDE: usize = 100;
        let points =
            (0..SIDE * SIDE).map(|index| [index % SIDE, index / SIDE].map(|at| centred(at as f32 + 0.5, SIDE)));
        let is_shown = |point: &[f32; 2]| warp.apply(*point).iter().all(|place| place.abs() <= 1.0);
        let shown = points.filter(is_shown).count() as f32 / (SIDE * SIDE) as f32;
        let (top, bottom) = (warp.apply([0.0, -0.5]), warp.apply([0.0, 0.5]));
        let degrees = ((top[0] - bottom[0]) * leak.0 as f32).atan2((bottom[1] - top[1]) * leak.1 as f32).to_degrees();
        Self { is_mirrored: warp.area() < 0.0, shown, filled: (shown * warp.area().abs()).min(1.0), degrees }
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let changes = [
            self.is_mirrored.then(|| "mirrored".to_owned()),
            (self.shown < 0.97).then(|| format!("showing {:.0}% of the picture", 100.0 * self.shown)),
            (self.filled < 0.97).then(|| format!("filling {:.0}% of the frame", 100.0 * self.filled)),
            (self.degrees.abs() >= 0.5).then(|| format!("turned {:.0}°", self.degrees.abs())),
        ];
        let changes: Vec<_> = changes.into_iter().flatten().collect();
        formatter.write_str(&if changes.is_empty() { "the whole picture".into() } else { changes.join(", ") })
    }
}
