//! Spreading names over key-value entries.

use sha2::{Digest, Sha256};

/// Stored shards are named by this, so it must never change.
pub(crate) fn slot_hash(text: &str) -> u32 {
    let [a, b, c, d, ..]: [u8; 32] = Sha256::digest(text).into();
    u32::from_be_bytes([a, b, c, d])
}
