//! ECDSA verification from tables of multiples, using only `p256`'s public, complete point arithmetic.
//!
//! The method is a signed-digit comb. It takes variable time, which is safe because every input is public.
//! It is a crate apart so that the modules can compile it for speed, and the rest of the core for size.

#![forbid(unsafe_code)]
#![deny(clippy::indexing_slicing)]

use p256::ecdsa::signature::hazmat::PrehashVerifier;
use p256::ecdsa::{Signature, VerifyingKey};
use p256::elliptic_curve::ops::{Double, Invert, Reduce};
use p256::elliptic_curve::point::{AffineCoordinates, BatchNormalize};
use p256::elliptic_curve::{Group, PrimeField};
use p256::{AffinePoint, FieldBytes, ProjectivePoint, Scalar};

const SCALAR_BITS: usize = 256;
/// Points that share one inversion.
const BATCH: usize = 16;

/// Both coordinates, big-endian.
pub type Coordinates = [u8; 64];

/// A scalar's bits are laid out in `teeth * blocks` rows. Each column then costs one doubling, and an addition for each
/// block, from a table of `blocks << (teeth - 1)` points.
#[derive(Clone, Copy)]
pub struct Shape {
    pub teeth: usize,
    pub blocks: usize,
}

impl Shape {
    fn columns(self) -> usize {
        SCALAR_BITS.div_ceil(self.teeth * self.blocks)
    }

    fn points_in_block(self) -> usize {
        1 << (self.teeth - 1)
    }
}

/// Multiples of one point.
pub struct Comb {
    shape: Shape,
    points: Points,
}

enum Points {
    Ready(Vec<AffinePoint>),
    /// Decoded one at a time, where few will be used.
    Encoded(&'static [Coordinates]),
}

impl Comb {
    pub fn build(shape: Shape, base: AffinePoint) -> Self {
        let (mut row, mut sums) = (ProjectivePoint::from(base), Vec::new());
        for _ in 0..shape.blocks {
            // Bit `i` of a point's index says whether it adds row `i` or subtracts it. It always adds the last row.
            let (mut first, mut twice) = (ProjectivePoint::IDENTITY, Vec::new());
            for tooth in 1..=shape.teeth {
                first += if tooth == shape.teeth { row } else { -row };
                twice.extend((tooth < shape.teeth).then(|| Double::double(&row)));
                (0..shape.columns()).for_each(|_| row.double_in_place());
            }
            let mut block = vec![first];
            for step in twice {
                block.extend(block.iter().map(|sum| sum + &step).collect::<Vec<_>>());
            }
            sums.extend(block);
        }
        let points = sums.as_chunks::<BATCH>().0.iter().flat_map(ProjectivePoint::batch_normalize).collect();
        Self { shape, points: Points::Ready(points) }
    }

    /// `None` unless every point is on the curve. Only the caller can know that they are the right ones.
    pub fn decode(shape: Shape, encoded: &[Coordinates]) -> Option<Self> {
        Some(Self { shape, points: Points::Ready(encoded.iter().map(decode).collect::<Option<_>>()?) })
    }

    pub const fn built_in(shape: Shape, encoded: &'static [Coordinates]) -> Self {
        Self { shape, points: Points::Encoded(encoded) }
    }

    pub fn encode(&self) -> Vec<u8> {
        (0..).map_while(|index| self.point(index)).flat_map(|point| point.x().into_iter().chain(point.y())).collect()
    }

    fn point(&self, index: usize) -> Option<AffinePoint> {
        match &self.points {
            Points::Ready(points) => points.get(index).copied(),
            Points::Encoded(encoded) => decode(encoded.get(index)?),
        }
    }

    /// The number whose bits, read as +1 for a one and -1 for a zero, add up to `scalar`: (scalar + 2^bits - 1) / 2.
    fn signed_bits(&self, scalar: Scalar) -> FieldBytes {
        let bits = self.shape.teeth * self.shape.blocks * self.shape.columns();
        let ones = (SCALAR_BITS..bits)
            .fold(Scalar::reduce(&FieldBytes::from([0xff; 32])), |ones, _| ones + ones + Scalar::ONE);
        ((scalar + ones) * Scalar::TWO_INV).to_bytes()
    }

    fn add_column(&self, sum: &mut ProjectivePoint, bits: &FieldBytes, column: usize) -> Option<()> {
        let (Shape { teeth, blocks }, columns, points) =
            (self.shape, self.shape.columns(), self.shape.points_in_block());
        let bit = |index: usize| bits.iter().nth_back(index / 8).map_or(0, |byte| usize::from(byte >> (index % 8) & 1));
        for block in (0..blocks).filter(|_| column < columns) {
            let signs: usize = (0..teeth).map(|tooth| bit((block * teeth + tooth) * columns + column) << tooth).sum();
            // A sum that subtracts the last row is the negative of the one with every sign reversed.
            *sum += match signs.checked_sub(points) {
                Some(index) => self.point(block * points + index)?,
                None => -self.point(block * points + (points - 1 - signs))?,
            };
        }
        Some(())
    }
}

/// A `Signature` always has `r` and `s` in range. `None` where a table lacks a point.
pub fn verify(generator: &Comb, key: &Comb, digest: &FieldBytes, signature: &Signature) -> Option<bool> {
    let (r, s) = signature.split_scalars();
    let inverse = *s.invert_vartime();
    let terms =
        [(generator, generator.signed_bits(Scalar::reduce(digest) * inverse)), (key, key.signed_bits(*r * inverse))];
    let mut sum = ProjectivePoint::IDENTITY;
    for column in (0..generator.shape.columns().max(key.shape.columns())).rev() {
        sum.double_in_place();
        terms.iter().try_for_each(|(comb, bits)| comb.add_column(&mut sum, bits, column))?;
    }
    Some(!bool::from(sum.is_identity()) && Scalar::reduce(&sum.to_affine().x()) == *r)
}

/// The same with no tables. It is here so that both share one copy of the point arithmetic.
pub fn verify_stock(key: &VerifyingKey, digest: &FieldBytes, signature: &Signature) -> bool {
    key.verify_prehash(digest, signature).is_ok()
}

pub fn decode(coordinates: &Coordinates) -> Option<AffinePoint> {
    let ([x, y], []) = coordinates.as_chunks::<32>() else { return None };
    AffinePoint::from_coordinates(x.into(), y.into()).into()
}
