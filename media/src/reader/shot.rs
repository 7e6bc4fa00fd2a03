//! One frame of the leak, and how it looks from the title's side.

use std::cell::OnceCell;

use super::placement::{Warp, centred};
use super::thumbnail::Thumbnail;
use crate::plane::{Plane, Size};

/// Pixels along a tile's side, at the size at which pictures are compared. Each tile is trusted on its own.
pub const TILE: usize = 20;

pub struct Shot {
    /// Its number among the leak's frames.
    pub number: u64,
    pub picture: Picture,
}

pub struct Picture {
    pub size: Size,
    pub pixels: Vec<u8>,
    half: OnceCell<Box<Picture>>,
}

/// The leak laid on the title's picture.
pub struct View {
    pub plane: Plane,
    /// For each tile, 1 if the leak shows all of it, and otherwise 0.
    pub shown: Plane,
}

impl View {
    /// For a view of half the size at which pictures are compared.
    pub fn thumbnail(&self) -> Thumbnail {
        Thumbnail::new(&self.plane, Some(&self.shown))
    }
}

impl Picture {
    pub fn new(size: Size, pixels: Vec<u8>) -> Self {
        Self { size, pixels, half: OnceCell::new() }
    }

    /// `tiles` squares of `side` pixels.
    pub fn view(&self, warp: &Warp, tiles: Size, side: usize) -> View {
        let size = (tiles.0 * side, tiles.1 * side);
        let pixels_for_each = warp.area().abs() * self.pixels.len() as f32 / (size.0 * size.1) as f32;
        if pixels_for_each > 3.0 && self.size.0.min(self.size.1) >= 16 {
            // An odd last row or column is lost in the half.
            let [across, down] = [self.size.0, self.size.1].map(|length| length as f32 / (length / 2 * 2) as f32);
            let [x, y, depth] = warp.0;
            let stretch = |row: [f32; 3], by: f32| [0, 1, 2].map(|k| row[k] * by + depth[k] * (by - 1.0));
            return self.half().view(&Warp([stretch(x, across), stretch(y, down), depth]), tiles, side);
        }
        let corner = |x: usize, y: usize| warp.shows([centred(x as f32, tiles.0), centred(y as f32, tiles.1)]);
        let is_shown = |x, y| corner(x, y) && corner(x + 1, y) && corner(x, y + 1) && corner(x + 1, y + 1);
        View { plane: self.warped(warp, size, side), shown: Plane::from_fn(tiles, |x, y| f32::from(is_shown(x, y))) }
    }

    /// The warp is exact every `run` pixels, and straight between them. Places have 16 bits of fraction.
    fn warped(&self, warp: &Warp, size: Size, run: usize) -> Plane {
        let (width, height) = self.size;
        let place = |x: usize, y: usize| {
            let [across, down] = warp.apply([centred(x as f32 + 0.5, size.0), centred(y as f32 + 0.5, size.1)]);
            [(across, width), (down, height)].map(|(place, length)| {
                ((((place + 1.0) * length as f32 - 1.0) / 2.0).clamp(-8e3, 8e3) * 65536.0) as i32
            })
        };
        let last = [width, height].map(|length| ((length as i32 - 1) << 16) - 1);
        let mut values = Vec::with_capacity(size.0 * size.1);
        for y in 0..size.1 {
            let mut to = place(0, y);
            for x in (run..=size.0).step_by(run) {
                let from = std::mem::replace(&mut to, place(x, y));
                let step = [0, 1].map(|axis| (to[axis] - from[axis]) / run as i32);
                values.extend((0..run as i32).map(|count| {
                    let [x, y] = [0, 1].map(|axis| (from[axis] + count * step[axis]).min(last[axis]).max(0) as usize);
                    let around = &self.pixels[(y >> 16) * width + (x >> 16)..][..width + 2];
                    let [right, below] = [x, y].map(|place| (place >> 8 & 255) as i32);
                    let between = |a: u8, b: u8| (i32::from(a) << 8) + (i32::from(b) - i32::from(a)) * right;
                    let (upper, lower) = (between(around[0], around[1]), between(around[width], around[width + 1]));
                    ((upper << 8) + (lower - upper) * below) as f32 / 65536.0
                }));
            }
        }
        Plane { width: size.0, height: size.1, values }
    }

    fn half(&self) -> &Self {
        self.half.get_or_init(|| {
            let (width, mut pixels) = (self.size.0, Vec::with_capacity(self.pixels.len() / 4));
            for (upper, lower) in self.pixels.chunks_exact(2 * width).map(|rows| rows.split_at(width)) {
                let sum = |pair: &[u8; 2]| (u16::from_le_bytes(*pair) & 255) + (u16::from_le_bytes(*pair) >> 8);
                let pairs = upper.as_chunks::<2>().0.iter().zip(lower.as_chunks::<2>().0);
                pixels.extend(pairs.map(|(upper, lower)| ((sum(upper) + sum(lower) + 2) / 4) as u8));
            }
            Box::new(Self::new((width / 2, self.size.1 / 2), pixels))
        })
    }
}
