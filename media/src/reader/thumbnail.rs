//! Telling whether two frames show the same moment. Each tile is judged without its brightness and contrast, so a
//! change of colour does not matter, and a logo spoils only the tiles under it.

use crate::plane::Plane;

const SIDE: usize = 5;
/// The length of a tile with much contrast.
const UNIT: f32 = 4096.0;
/// The variance below which a tile counts as flat, so that noise and the mark are not taken for detail.
const FLAT: f32 = 4.0;
/// A slope of up to this many levels a pixel is taken out, since it may be a lens's shading.
const SHADING: f32 = 2.0;
/// A slope of 1 across a tile, and one down it.
const RAMPS: [[f32; SIDE * SIDE]; 2] = {
    let (mut ramps, mut index) = ([[0.0; SIDE * SIDE]; 2], 0);
    while index < SIDE * SIDE {
        (ramps[0][index], ramps[1][index]) = ((index % SIDE) as f32 - 2.0, (index / SIDE) as f32 - 2.0);
        index += 1;
    }
    ramps
};
const RAMP_ENERGY: f32 = 50.0;

/// A tile's pixels, padded to suit vector instructions.
type Tile = [i16; 32];

#[derive(Clone)]
pub struct Thumbnail {
    tiles: Vec<Tile>,
    /// From 0 for a flat tile to 1, and negative for one that is out of the picture.
    lengths: Vec<f32>,
}

impl Thumbnail {
    /// From a picture with 10 pixels to a tile's side.
    pub fn new(picture: &Plane, shown: Option<&Plane>) -> Self {
        let picture = picture.halved();
        let (columns, rows) = (picture.width / SIDE, picture.height / SIDE);
        let tile = |index: usize| {
            if shown.is_some_and(|shown| shown.values[index] == 0.0) {
                return ([0; 32], -1.0);
            }
            let mut pixels = [0.0; SIDE * SIDE];
            for (line, y) in pixels.chunks_exact_mut(SIDE).zip(index / columns * SIDE..) {
                line.copy_from_slice(&picture.row(y)[index % columns * SIDE..][..SIDE]);
            }
            let mean = pixels.iter().sum::<f32>() / pixels.len() as f32;
            pixels.iter_mut().for_each(|pixel| *pixel -= mean);
            for ramp in &RAMPS {
                let slope = pixels.iter().zip(ramp).map(|(pixel, step)| pixel * step).sum::<f32>() / RAMP_ENERGY;
                pixels.iter_mut().zip(ramp).for_each(|(pixel, step)| *pixel -= slope.clamp(-SHADING, SHADING) * step);
            }
            let energy: f32 = pixels.iter().map(|pixel| pixel * pixel).sum();
            let (scale, mut tile) = ((energy + FLAT * pixels.len() as f32).sqrt().recip(), [0; 32]);
            tile.iter_mut().zip(pixels).for_each(|(value, pixel)| *value = (pixel * scale * UNIT) as i16);
            (tile, energy.sqrt() * scale)
        };
        let (tiles, lengths) = (0..columns * rows).map(tile).unzip();
        Self { tiles, lengths }
    }

    /// The log-likelihood that they are one picture. It rises steeply as tiles come to match exactly, so the few
    /// that move decide between the frames of a still scene.
    pub fn likeness(&self, other: &Self) -> f32 {
        let unexplained = |(a, b): (&Tile, &Tile)| 1.0 - 0.99 * dot(a, b).clamp(0.0, 1.0).powi(2);
        let groups = self.tiles.chunks(16).zip(other.tiles.chunks(16));
        groups.map(|(a, b)| -a.iter().zip(b).map(unexplained).product::<f32>().ln()).sum()
    }

    /// Near 1 for the same scene and near 0 for another. `None` if the title is too blank to tell.
    pub fn agreement(&self, title: &Self) -> Option<f32> {
        let (mut found, mut possible, mut offered) = (0.0, 0.0, 0.0);
        for index in (0..self.tiles.len()).filter(|&index| self.lengths[index] >= 0.0) {
            found += dot(&self.tiles[index], &title.tiles[index]);
            possible += self.lengths[index] * title.lengths[index];
            offered += title.lengths[index].powi(2);
        }
        // A leak that is blank where the title is not does not agree with it.
        (offered > 3.0).then(|| found / possible.max(0.4 * offered))
    }

    /// The share of the title's change, from one moment to another, that the leak makes too. It tells the right time
    /// from a wrong one before a fixed camera. `None` if too little moved.
    pub fn shared_motion(leak: [&Self; 2], title: [&Self; 2]) -> Option<f32> {
        let (mut shared, mut moved) = (0.0, 0.0);
        for index in (0..leak[0].tiles.len()).filter(|&index| leak.iter().all(|leak| leak.lengths[index] >= 0.0)) {
            let [leak, title] = [leak, title]
                .map(|[then, now]| -> Tile { std::array::from_fn(|k| now.tiles[index][k] - then.tiles[index][k]) });
            let change = dot(&title, &title);
            if change > 0.4 {
                (shared, moved) = (shared + dot(&leak, &title), moved + change);
            }
        }
        (moved > 2.0).then(|| shared / moved)
    }
}

fn dot(a: &Tile, b: &Tile) -> f32 {
    a.iter().zip(b).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum::<i32>() as f32 / (UNIT * UNIT)
}
