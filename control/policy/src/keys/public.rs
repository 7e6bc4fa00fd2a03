//! RSA and Ed25519 public keys.

use std::ops::RangeInclusive;

use catgate_core::config::KeyMaterial;
use catgate_core::text::to_base64;

use crate::{Error, Result};

const RSA_BITS: RangeInclusive<usize> = 2048..=4096;
/// A longer exponent would only make each request slower.
const MOST_EXPONENT_BYTES: usize = 5;

#[derive(Clone, PartialEq)]
pub struct RsaKey {
    /// Both are big-endian, with no leading zero.
    pub(super) modulus: Vec<u8>,
    pub(super) exponent: Vec<u8>,
    pub(super) is_pss: bool,
}

impl RsaKey {
    pub(super) fn new(modulus: &[u8], exponent: &[u8], is_pss: bool) -> Result<Self> {
        let [modulus, exponent] = [modulus, exponent]
            .map(|number| -> Vec<_> { number.iter().copied().skip_while(|&byte| byte == 0).collect() });
        let bits = 8 * modulus.len() - modulus.first().map_or(0, |byte| byte.leading_zeros() as usize);
        if !RSA_BITS.contains(&bits) {
            let (least, most) = RSA_BITS.into_inner();
            return Err(Error::new(format!("the RSA key has {bits} bits, and needs {least} to {most}")));
        }
        let is_odd = |number: &[u8]| number.last().is_some_and(|byte| byte % 2 == 1);
        // Under an exponent of 1, anyone can sign.
        if !is_odd(&modulus) || !is_odd(&exponent) || exponent == [1] || exponent.len() > MOST_EXPONENT_BYTES {
            return Err(Error::new("its modulus and exponent are not those of a usable RSA key"));
        }
        Ok(Self { modulus, exponent, is_pss })
    }

    pub(super) fn for_bundle(&self) -> KeyMaterial {
        let text = format!("{}.{}", to_base64(&self.modulus), to_base64(&self.exponent));
        if self.is_pss { KeyMaterial::Ps256(text) } else { KeyMaterial::Rs256(text) }
    }
}

pub(super) fn ed25519_point(bytes: &[u8]) -> Result<[u8; 32]> {
    let key = ed25519_dalek::VerifyingKey::try_from(bytes).ok().filter(|key| !key.is_weak());
    key.map(|key| key.to_bytes()).ok_or_else(|| Error::new("it is not an Ed25519 public key"))
}
