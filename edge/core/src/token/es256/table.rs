//! A key's table as the bundle carries it: a seal, then 32 points, in base64url.
//!
//! Proving the points right would cost as much as making them. So the seal, a digest of the key and the points, shows
//! that they were made for this key and are unchanged. Whoever could write a false seal could as well replace the key.

use catgate_comb::{self as comb, Comb, Shape};
use p256::ecdsa::VerifyingKey;
use sha2::{Digest, Sha256};

use crate::base::text::{from_base64, to_base64};

const SHAPE: Shape = Shape { teeth: 5, blocks: 2 };
/// A table of any other version fails its seal, and is not used.
const CONTEXT: &str = "catgate key table v1\0";

/// The table for the key that the bundle spells as `point`.
pub fn key_table(point: &str) -> Option<String> {
    let points = Comb::build(SHAPE, *public_key(point)?.as_affine()).encode();
    Some(to_base64([seal(point, &points).as_slice(), &points].concat()))
}

pub fn read(point: &str, table: &str) -> Option<Comb> {
    let bytes = from_base64(table)?;
    let (sealed, points) = bytes.split_first_chunk()?;
    (*sealed == seal(point, points)).then(|| Comb::decode(SHAPE, points.as_chunks().0))?
}

/// Enough of a table's text to cover its seal.
pub fn seal_text(table: &str) -> &str {
    table.get(..43).unwrap_or_default()
}

pub(super) fn seal(point: &str, points: &[u8]) -> [u8; 32] {
    Sha256::new().chain_update(CONTEXT).chain_update(point).chain_update([0]).chain_update(points).finalize().into()
}

/// A bundle's points are never compressed, which spares each module the code for square roots.
pub fn public_key(point: &str) -> Option<VerifyingKey> {
    VerifyingKey::from_affine(comb::decode(from_base64(point)?.strip_prefix(&[4])?.try_into().ok()?)?).ok()
}
