//! Refining a warp until the leak lies on the title to a small part of a pixel, by the method of Lucas and Kanade.
//! Each tile has its own gain and lift, and counts for as much as the title explains it.

use super::algebra::Equations;
use super::placement::{Warp, centred};
use super::shot::{Picture, TILE, View};
use crate::plane::{Plane, Size};

/// Fits are made at half the size at which pictures are compared, and rough ones at half of that.
pub const FINE: usize = TILE / 2;
const ROUGH: usize = TILE / 4;
/// A step of less than this many pixels is the last.
pub const SETTLED: f32 = 0.1;

/// A frame of the title, ready to have views fitted to it.
pub struct Target {
    side: usize,
    tiles: Size,
    /// The picture and its two slopes, each less its mean in each tile.
    planes: [Plane; 3],
    /// For each tile: picture², picture × across, picture × down, across², across × down and down².
    products: [Plane; 6],
}

/// What one view says of the nudge that its warp needs.
pub struct Pull {
    pub equations: Equations<8>,
    /// The weight of all tiles, for each squared pixel.
    weight: f64,
}

impl Pull {
    /// The nudge, where `memory` holds the warp back by `share` of what it knows.
    pub fn nudge(&self, memory: &Equations<8>, share: f64) -> [f64; 8] {
        self.equations.held_by(memory, share).expecting([0.0; 8], 2.0 * self.weight + 2e3).solve()
    }

    /// How many pixels `nudge` moves the parts of the picture that have detail.
    pub fn distance(&self, nudge: &[f64; 8]) -> f32 {
        let dot = |row: &[f64; 8]| row.iter().zip(nudge).map(|(a, b)| a * b).sum::<f64>();
        (dot(&self.equations.left.each_ref().map(dot)) / (self.weight + 1e-6)).sqrt() as f32
    }
}

impl Target {
    pub fn fine(picture: &Plane) -> Self {
        Self::new(picture.clone(), FINE)
    }

    pub fn rough(picture: &Plane) -> Self {
        Self::new(picture.halved().blurred(), ROUGH)
    }

    fn new(picture: Plane, side: usize) -> Self {
        let [across, down] = picture.slopes();
        let planes = [picture, across, down].map(|plane| without_means(plane, side));
        let products =
            [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)].map(|(a, b)| planes[a].tile_products(&planes[b], side));
        Self { side, tiles: products[0].size(), planes, products }
    }

    /// Takes at most `steps`, and stops once the warp has settled.
    pub fn fit(&self, leak: &Picture, mut warp: Warp, steps: usize) -> Warp {
        for _ in 0..steps {
            let mut view = leak.view(&warp, self.tiles, FINE);
            if self.side == ROUGH {
                view.plane = view.plane.halved().blurred();
            }
            let pull = self.pull(&view);
            let nudge = pull.nudge(&Equations::EMPTY, 0.0);
            warp = warp.nudged(nudge);
            if pull.distance(&nudge) < SETTLED / 2.0 {
                break;
            }
        }
        warp
    }

    pub fn pull(&self, view: &View) -> Pull {
        let leak = without_means(view.plane.clone(), self.side);
        let energies = leak.tile_products(&leak, self.side);
        let against = self.planes.each_ref().map(|plane| leak.tile_products(plane, self.side));
        let mut pull = Pull { equations: Equations::EMPTY, weight: 0.0 };
        for tile in (0..view.shown.values.len()).filter(|&tile| view.shown.values[tile] > 0.0) {
            let [tt, tx, ty, xx, xy, yy] = self.products.each_ref().map(|plane| f64::from(plane.values[tile]));
            let [lt, lx, ly] = against.each_ref().map(|plane| f64::from(plane.values[tile]));
            let (tt, ll) = (tt + 0.5, f64::from(energies.values[tile]));
            let gain = lt / tt;
            if gain < 0.05 {
                continue;
            }
            // What a change of gain could also explain says nothing of a shift.
            let (xx, xy, yy) = (xx - tx * tx / tt + 1e-3, xy - tx * ty / tt, yy - ty * ty / tt + 1e-3);
            let (lx, ly) = ((tx * gain - lx) / gain, (ty * gain - ly) / gain);
            let weight = gain * gain / (ll - 0.99 * gain * lt + 0.5);
            let centre = [(tile % self.tiles.0, self.tiles.0), (tile / self.tiles.0, self.tiles.1)];
            let [across, down] = Warp::sensitivity(centre.map(|(index, count)| centred(index as f32 + 0.5, count)));
            let half = |count: usize| (count * self.side) as f64 / 2.0;
            let across = across.map(|term| f64::from(term) * half(self.tiles.0));
            let down = down.map(|term| f64::from(term) * half(self.tiles.1));
            // The tile's two equations, made independent of each other.
            let (lean, rest) = (xy / xx, (yy - xy * xy / xx).max(1e-3));
            pull.equations.observe(std::array::from_fn(|k| across[k] + lean * down[k]), lx / xx, weight * xx);
            pull.equations.observe(down, (ly - lean * lx) / rest, weight * rest);
            pull.weight += weight * (xx + yy) / 2.0;
        }
        pull
    }
}

fn without_means(mut plane: Plane, side: usize) -> Plane {
    plane.update(&plane.tile_means(&plane, side, |value, _| value).tiled(side), |value, mean| value - mean);
    plane
}
