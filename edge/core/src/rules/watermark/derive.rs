//! The keyed derivation of a viewer's pattern, shared by the edge and the tracer.
//!
//! A leak from any earlier release must still trace, so version 1 never changes. `docs/how-it-works/watermarks.md` defines it.

use hmac::{Hmac, Mac};
use sha2::Sha256;

use crate::config::{Bias, Variant};
use crate::token::mac::keyed_hash;

pub const DERIVATION_VERSION: u32 = 1;

/// One hash yields a byte for each of this many positions.
pub const BLOCK_POSITIONS: u64 = 32;

const CONTEXT: &[u8] = b"catgate watermark v1\0";
const FOR_VIEWER: u8 = 1;
const FOR_BIAS: u8 = 2;

/// A watermark key, narrowed to one title.
#[derive(Clone)]
pub struct TitleKey(Hmac<Sha256>);

impl TitleKey {
    /// Case is ignored, since on some origins a viewer could change it and get the same files.
    pub fn new(key: &[u8], title: &str) -> Self {
        let title = title.to_ascii_lowercase();
        Self(keyed_hash(&keyed_hash(key).chain_update(CONTEXT).chain_update(title).finalize().into_bytes()))
    }

    pub fn variant(&self, bias: Bias, identity: &str, position: u64) -> Variant {
        let block = self.block(identity, position / BLOCK_POSITIONS);
        let draw = block.get((position % BLOCK_POSITIONS) as usize).copied().unwrap_or_default();
        if draw < self.threshold(bias, position) { Variant::B } else { Variant::A }
    }

    /// A viewer's draws for the positions from `index * BLOCK_POSITIONS`. A draw below the threshold means B.
    pub fn block(&self, identity: &str, index: u64) -> [u8; 32] {
        self.hash(FOR_VIEWER, index, identity)
    }

    /// The same for every viewer: B is served with probability `threshold / 256`.
    pub fn threshold(&self, bias: Bias, position: u64) -> u8 {
        match bias.table() {
            &[only] => only,
            table => {
                let [a, b, c, d, ..] = self.hash(FOR_BIAS, position, "");
                table.get(u32::from_be_bytes([a, b, c, d]) as usize % table.len()).copied().unwrap_or_default()
            }
        }
    }

    fn hash(&self, purpose: u8, number: u64, text: &str) -> [u8; 32] {
        self.0
            .clone()
            .chain_update([purpose])
            .chain_update(number.to_be_bytes())
            .chain_update(text)
            .finalize()
            .into_bytes()
            .into()
    }
}
