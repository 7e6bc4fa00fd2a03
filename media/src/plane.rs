//! A grey picture in floating point. The loops go along whole rows, so that the compiler vectorises them.

/// Width, then height.
pub type Size = (usize, usize);

#[derive(Clone, Debug)]
pub struct Plane {
    pub width: usize,
    pub height: usize,
    pub values: Vec<f32>,
}

impl Plane {
    pub fn filled((width, height): Size, value: f32) -> Self {
        Self { width, height, values: vec![value; width * height] }
    }

    pub fn from_bytes((width, height): Size, bytes: &[u8]) -> Self {
        Self { width, height, values: bytes.iter().map(|&byte| byte.into()).collect() }
    }

    pub fn from_fn((width, height): Size, mut value: impl FnMut(usize, usize) -> f32) -> Self {
        let mut values = Vec::with_capacity(width * height);
        for y in 0..height {
            values.extend((0..width).map(|x| value(x, y)));
        }
        Self { width, height, values }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.values.iter().map(|value| (value + 0.5) as u8).collect()
    }

    pub fn size(&self) -> Size {
        (self.width, self.height)
    }

    pub fn at(&self, x: usize, y: usize) -> f32 {
        self.values[y * self.width + x]
    }

    /// The last row stands in for those below it.
    pub fn row(&self, y: usize) -> &[f32] {
        &self.values[y.min(self.height - 1) * self.width..][..self.width]
    }

    pub fn sum(&self) -> f32 {
        self.values.iter().sum()
    }

    pub fn map(&self, change: impl Fn(f32) -> f32) -> Self {
        Self { values: self.values.iter().map(|&value| change(value)).collect(), ..*self }
    }

    pub fn zip(&self, other: &Self, join: impl Fn(f32, f32) -> f32) -> Self {
        Self { values: self.values.iter().zip(&other.values).map(|(&a, &b)| join(a, b)).collect(), ..*self }
    }

    pub fn update(&mut self, other: &Self, join: impl Fn(f32, f32) -> f32) {
        self.values.iter_mut().zip(&other.values).for_each(|(a, &b)| *a = join(*a, b));
    }

    /// Each value from its left neighbour, itself and its right neighbour.
    pub fn across(&self, join: impl Fn(f32, f32, f32) -> f32) -> Self {
        let (mut values, last) = (Vec::with_capacity(self.values.len()), self.width - 1);
        for row in self.values.chunks_exact(self.width) {
            values.push(join(row[0], row[0], row[last.min(1)]));
            if last > 0 {
                values.extend(row.iter().zip(&row[1..]).zip(&row[2..]).map(|((&a, &b), &c)| join(a, b, c)));
                values.push(join(row[last - 1], row[last], row[last]));
            }
        }
        Self { values, ..*self }
    }

    /// Each value from the one above, itself and the one below.
    pub fn down(&self, join: impl Fn(f32, f32, f32) -> f32) -> Self {
        let mut values = Vec::with_capacity(self.values.len());
        for y in 0..self.height {
            let columns = self.row(y.saturating_sub(1)).iter().zip(self.row(y)).zip(self.row(y + 1));
            values.extend(columns.map(|((&a, &b), &c)| join(a, b, c)));
        }
        Self { values, ..*self }
    }

    pub fn blurred(&self) -> Self {
        self.across(|a, b, c| a + b + b + c).down(|a, b, c| (a + b + b + c) / 16.0)
    }

    /// The slopes to the right and downwards.
    pub fn slopes(&self) -> [Self; 2] {
        let slope = |before: f32, _, after: f32| (after - before) / 2.0;
        [self.across(slope), self.down(slope)]
    }

    pub fn halved(&self) -> Self {
        let (width, height) = (self.width / 2, self.height / 2);
        let mut values = Vec::with_capacity(width * height);
        for y in 0..height {
            let pairs = self.row(2 * y).as_chunks::<2>().0.iter().zip(self.row(2 * y + 1).as_chunks::<2>().0);
            values.extend(pairs.map(|([a, b], [c, d])| (a + c + (b + d)) / 4.0));
        }
        Self { width, height, values }
    }

    /// By linear interpolation, which suits any enlargement, and a reduction by up to a third.
    pub fn resized(&self, (width, height): Size) -> Self {
        let (columns, mut values) = (taps(self.width, width), Vec::with_capacity(width * height));
        let mut line = Vec::with_capacity(self.width + 1);
        for (y, share) in taps(self.height, height) {
            line.clear();
            line.extend(self.row(y).iter().zip(self.row(y + 1)).map(|(a, b)| a + (b - a) * share));
            line.push(line[self.width - 1]);
            values.extend(columns.iter().map(|&(x, share)| line[x] + (line[x + 1] - line[x]) * share));
        }
        Self { width, height, values }
    }

    /// Each value becomes a square of `side` pixels.
    pub fn tiled(&self, side: usize) -> Self {
        let (width, height) = (self.width * side, self.height * side);
        let mut values = Vec::with_capacity(width * height);
        for row in self.values.chunks_exact(self.width) {
            row.iter().for_each(|&value| values.extend(std::iter::repeat_n(value, side)));
            (1..side).for_each(|_| values.extend_from_within(values.len() - width..));
        }
        Self { width, height, values }
    }

    /// For each square of `side` pixels, the mean of `join` over it.
    pub fn tile_means(&self, other: &Self, side: usize, join: impl Fn(f32, f32) -> f32) -> Self {
        let (width, height) = (self.width / side, self.height / side);
        let (mut values, mut columns) = (Vec::with_capacity(width * height), vec![0.0; self.width]);
        for top in (0..height).map(|row| row * side) {
            columns.fill(0.0);
            for y in top..top + side {
                let pairs = self.row(y).iter().zip(other.row(y));
                columns.iter_mut().zip(pairs).for_each(|(sum, (&a, &b))| *sum += join(a, b));
            }
            values.extend(columns.chunks_exact(side).map(|tile| tile.iter().sum::<f32>() / (side * side) as f32));
        }
        Self { width, height, values }
    }

    pub fn tile_products(&self, other: &Self, side: usize) -> Self {
        self.tile_means(other, side, |a, b| a * b)
    }
}

/// For each of `to` samples, the one of `from` before it, and how far it lies towards the next.
pub fn taps(from: usize, to: usize) -> Vec<(usize, f32)> {
    let place = |index: usize| ((index as f32 + 0.5) * from as f32 / to as f32 - 0.5).clamp(0.0, (from - 1) as f32);
    (0..to).map(place).map(|place| (place as usize, place - (place as usize) as f32)).collect()
}

/// About `count` squares in the shape of `size`, as columns and rows. No side is over four times the other.
pub fn grid((width, height): Size, count: usize) -> Size {
    let shape = (width.max(1) as f32 / height.max(1) as f32).clamp(0.25, 4.0);
    ((count as f32 * shape).sqrt().round() as usize, (count as f32 / shape).sqrt().round() as usize)
}
