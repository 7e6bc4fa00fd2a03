//! Choosing what fits best: from a list, or by least squares.

pub fn most<T>(items: impl Iterator<Item = T>, merit: impl Fn(&T) -> f32) -> Option<T> {
    items.map(|item| (merit(&item), item)).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, item)| item)
}

/// The normal equations of a fit with `N` unknowns.
#[derive(Clone, Copy, Debug)]
pub struct Equations<const N: usize> {
    pub left: [[f64; N]; N],
    pub right: [f64; N],
}

impl<const N: usize> Equations<N> {
    pub const EMPTY: Self = Self { left: [[0.0; N]; N], right: [0.0; N] };

    /// Asks that the unknowns, times `terms`, add up to `value`.
    pub fn observe(&mut self, terms: [f64; N], value: f64, weight: f64) {
        for ((row, right), term) in self.left.iter_mut().zip(&mut self.right).zip(terms) {
            row.iter_mut().zip(terms).for_each(|(cell, other)| *cell += weight * term * other);
            *right += weight * term * value;
        }
    }

    /// Pulls each unknown towards its value in `expected`, which settles those that the observations leave open.
    pub fn expecting(mut self, expected: [f64; N], weight: f64) -> Self {
        for (index, expected) in expected.into_iter().enumerate() {
            self.left[index][index] += weight;
            self.right[index] += weight * expected;
        }
        self
    }

    /// Adds a share of what `other` is sure of, as a pull towards zero.
    pub fn held_by(mut self, other: &Self, share: f64) -> Self {
        let cells = self.left.as_flattened_mut().iter_mut().zip(other.left.as_flattened());
        cells.for_each(|(cell, other)| *cell += share * other);
        self
    }

    /// By elimination, which needs no pivoting on normal equations. What they leave open comes out as 0.
    pub fn solve(mut self) -> [f64; N] {
        let share = |value: f64, pivot: f64| if pivot > 1e-12 { value / pivot } else { 0.0 };
        for pivot in 0..N {
            let (above, value) = (self.left[pivot], self.right[pivot]);
            for row in (0..N).filter(|&row| row != pivot) {
                let factor = share(self.left[row][pivot], above[pivot]);
                self.left[row].iter_mut().zip(above).for_each(|(cell, above)| *cell -= factor * above);
                self.right[row] -= factor * value;
            }
        }
        std::array::from_fn(|index| share(self.right[index], self.left[index][index]))
    }
}
