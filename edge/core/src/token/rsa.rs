//! RSA verification (RFC 8017), on `crypto-bigint`'s arithmetic. Nothing here is secret, so none of it is constant-time.
//!
//! The `rsa` crate takes twice the multiplications for a public exponent, and turns on features of `sha2` and `hmac`
//! that every other token would pay for.

use crypto_bigint::modular::{BoxedMontyForm, BoxedMontyParams};
use crypto_bigint::{BoxedUint, Odd};
use sha2::{Digest, Sha256};

use crate::base::text::from_base64;

/// The DER that comes before a digest.
const SHA1_INFO: &[u8] = b"\x30\x21\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00\x04\x14";
const SHA256_INFO: &[u8] = b"\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20";
const SHA256_BYTES: usize = 32;

/// A signature raised to the public exponent.
pub(super) struct Block {
    /// As many as the modulus has.
    bytes: Vec<u8>,
    modulus_bits: usize,
}

impl Block {
    /// `None` if the signature cannot be one of this key's.
    pub fn open(key: &str, signature: &[u8]) -> Option<Self> {
        let (modulus, exponent) = key.split_once('.')?;
        let (modulus, exponent) = (from_base64(modulus)?, BoxedUint::from_be_slice_vartime(&from_base64(exponent)?));
        (signature.len() == modulus.len()).then_some(())?;
        let modulus = BoxedUint::from_be_slice_vartime(&modulus);
        let number =
            BoxedUint::from_be_slice(signature, modulus.bits_precision()).ok().filter(|number| *number < modulus)?;
        let modulus_bits = modulus.bit_width_vartime() as usize;

        let base = BoxedMontyForm::new(number, &BoxedMontyParams::new_vartime(Odd::new(modulus).into_option()?));
        let power = (0..exponent.bit_width_vartime().checked_sub(1)?).rev().fold(base.clone(), |power, bit| {
            if exponent.bit_vartime(bit) { power.square().mul(&base) } else { power.square() }
        });
        let bytes = power.retrieve().to_be_bytes();
        Some(Self { bytes: bytes.get(bytes.len().checked_sub(signature.len())?..)?.into(), modulus_bits })
    }

    /// Whether it is exactly the PKCS #1 v1.5 encoding of a SHA-1 or SHA-256 digest.
    pub fn is_pkcs1(&self, digest: &[u8]) -> bool {
        let info = if digest.len() == SHA256_BYTES { SHA256_INFO } else { SHA1_INFO };
        let padding = vec![0xff; self.bytes.len().saturating_sub(3 + info.len() + digest.len())];
        self.bytes == [&[0, 1][..], &padding, &[0], info, digest].concat()
    }

    /// Whether it is a PSS encoding of a SHA-256 digest, with a salt of the same length.
    pub fn is_pss(&self, digest: &[u8]) -> bool {
        self.pss_parts().is_some_and(|(salt, hash)| {
            Sha256::new().chain_update([0; 8]).chain_update(digest).chain_update(salt).finalize()[..] == *hash
        })
    }

    /// The salt and the hash, where the padding is right.
    fn pss_parts(&self) -> Option<(Vec<u8>, &[u8])> {
        // The encoding has one bit fewer than the modulus.
        let bits = self.modulus_bits.checked_sub(1)?;
        let (zeros, encoded) = self.bytes.split_at_checked(self.bytes.len().checked_sub(bits.div_ceil(8))?)?;
        let used = 0xff_u8 >> (8 * encoded.len() - bits);
        let rest = encoded.strip_suffix(&[0xbc])?;
        let (masked, hash) = rest.split_at_checked(rest.len().checked_sub(SHA256_BYTES)?)?;
        (zeros.iter().all(|&byte| byte == 0) && masked.first()? & !used == 0).then_some(())?;

        let mask =
            (0_u32..).flat_map(|count| Sha256::new().chain_update(hash).chain_update(count.to_be_bytes()).finalize());
        let mut padding: Vec<u8> = masked.iter().zip(mask).map(|(byte, mask)| byte ^ mask).collect();
        *padding.first_mut()? &= used;
        let salt = padding.split_off(padding.len().checked_sub(SHA256_BYTES)?);
        padding.strip_suffix(&[1])?.iter().all(|&byte| byte == 0).then_some((salt, hash))
    }
}
