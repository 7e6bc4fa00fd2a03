//! A vendor's own pattern in the token: the direct mode of ETSI TS 104 002.

use ciborium::Value;

use crate::base::reason::{Reason, Refusal};
use crate::config::{Edge, Variant};
use crate::token::claims::read::Claims;
use crate::token::encrypt0::{Encrypted, TAG_ENCRYPT0};
use crate::token::value::{self, integer};

pub(super) struct Pattern {
    bytes: Vec<u8>,
    bits: u64,
    /// The length of one position, as a fraction of seconds.
    pub position_seconds: Option<(u64, u64)>,
}

impl Pattern {
    /// `None` where the token has no pattern.
    pub fn read(claims: &Claims, edge: &Edge) -> Result<Option<Self>, Refusal> {
        let Some(written) = claims.get("wmpattern") else { return Ok(None) };
        let refuse = |detail: &str| Reason::Watermark.because(detail);
        let positive = |value: &Value| u64::try_from(integer(value)?).ok().filter(|&number| number > 0);
        if claims.get("wmver").and_then(integer) != Some(1) {
            return Err(refuse("expected `wmver` 1 beside `wmpattern`"));
        }
        // Some vendors wrap the encrypted message in a byte string.
        let unwrapped = written
            .as_bytes()
            .and_then(|bytes| value::cbor(bytes, "").ok())
            .filter(|inner| matches!(inner, Value::Tag(TAG_ENCRYPT0, message) if message.is_array()));
        let bytes = match unwrapped.as_ref().unwrap_or(written) {
            Value::Bytes(plain) => plain.clone(),
            message => decrypt(message, edge).ok_or_else(|| {
                refuse("`wmpattern` is neither bytes, nor a COSE_Encrypt0 under AES-GCM that an `enc` key of `edge_keys` opens")
            })?,
        };
        let bits = claims.get("wmpatlen").and_then(positive).filter(|&bits| bits <= 8 * bytes.len() as u64);
        let position_seconds = claims.get("wmsegduration").map(|duration| {
            let fraction = duration.as_array().and_then(|parts| positive(parts.first()?).zip(positive(parts.get(1)?)));
            fraction
                .filter(|&(ticks, scale)| ticks.max(scale) <= u32::MAX.into())
                .ok_or_else(|| refuse("expected `wmsegduration` as [ticks, ticks per second]"))
        });
        let bits = bits.ok_or_else(|| refuse("expected `wmpatlen` from 1 to the number of bits in `wmpattern`"))?;
        Ok(Some(Self { bytes, bits, position_seconds: position_seconds.transpose()? }))
    }

    /// Position 0 is the top bit of the first byte, and the pattern repeats.
    pub fn variant(&self, position: u64) -> Variant {
        let bit = position % self.bits;
        let byte = self.bytes.get((bit / 8) as usize).copied().unwrap_or_default();
        if byte & (0x80 >> (bit % 8)) == 0 { Variant::A } else { Variant::B }
    }
}

fn decrypt(message: &Value, edge: &Edge) -> Option<Vec<u8>> {
    let message = Encrypted::read(message).ok()?;
    // GCM tells the right key from the wrong ones, so no `kid` is needed.
    edge.bundle.pattern_keys.iter().find_map(|key| message.decrypt(&edge.secret_of(key).ok()?))
}
