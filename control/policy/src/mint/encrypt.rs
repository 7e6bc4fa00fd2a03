//! Encrypting a CWT, or some of its claims, as COSE_Encrypt0 under AES-GCM.

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes128Gcm, Aes256Gcm, KeyInit};
use catgate_core::limits;
use catgate_core::text::{from_base64, quoted, to_base64};
use catgate_core::token::Encoding;
use ciborium::Value;
use coset::{AsCborValue, CoseEncrypt0Builder, HeaderBuilder, iana};

use super::cwt::{self, to_cbor};
use super::spec::TokenSpec;
use crate::keys::{Key, Material};
use crate::{Error, Result, random};

/// What of a token is to be encrypted, and under which of its issuer's decryption keys.
pub struct Encryption<'a> {
    pub key: &'a Key,
    pub is_whole: bool,
    /// By name or label.
    pub claims: &'a [String],
}

impl Encryption<'_> {
    /// As [`TokenSpec::mint`].
    pub fn mint(&self, spec: &TokenSpec, signer: &Key) -> Result<String> {
        spec.mint(signer)?;
        let token = self.danger_mint_unchecked(spec, signer)?;
        if token.len() > limits::TOKEN_CHARS || self.claims.len() > limits::ENCRYPTED_VALUES {
            return Err(Error::new("once encrypted, the token would be too large for the edge"));
        }
        Ok(token)
    }

    /// As [`TokenSpec::danger_mint_unchecked`].
    pub fn danger_mint_unchecked(&self, spec: &TokenSpec, signer: &Key) -> Result<String> {
        if spec.encoding != Encoding::Cwt {
            return Err(Error::new("only a CWT can be encrypted"));
        }
        let mut claims = cwt::claims(spec)?.into_map().unwrap_or_default();
        let mut hidden = Vec::new();
        for name in self.claims {
            let place = claims.iter().position(|(key, _)| *key == cwt::key_of(spec, name));
            let place =
                place.ok_or_else(|| Error::new(format!("the token has no claim {} to encrypt", quoted(name))))?;
            let (key, value) = claims.remove(place);
            hidden.push((key, self.encrypt(&to_cbor(&value)?)?));
        }
        if !hidden.is_empty() {
            let enc = spec.claim_labels.enc.ok_or_else(|| {
                Error::new("the issuer has no label for encrypted claims").help(r#"set `claim_labels = "akamai"`"#)
            })?;
            claims.push((enc.into(), cwt::sorted(hidden)));
        }
        let signed = cwt::sign(&cwt::sorted(claims), signer)?;
        if !self.is_whole {
            return Ok(signed);
        }
        let message = self.encrypt(&from_base64(&signed).unwrap_or_default())?;
        Ok(to_base64(to_cbor(&Value::Tag(iana::CborTag::CoseEncrypt0 as u64, Box::new(message)))?))
    }

    fn encrypt(&self, plaintext: &[u8]) -> Result<Value> {
        let unusable = || Error::new(format!("key {} is not an AES key of 16 or 32 bytes", quoted(&self.key.kid)));
        let Material::Shared(secret) = &self.key.material else { return Err(unusable()) };
        let (iv, short) = (random::<12>()?, Aes128Gcm::new_from_slice(secret).ok());
        let algorithm = if short.is_some() { iana::Algorithm::A128GCM } else { iana::Algorithm::A256GCM };
        let cipher = |msg: &[u8], aad: &[u8]| match short {
            Some(cipher) => cipher.encrypt(&iv.into(), Payload { msg, aad }).ok(),
            None => Aes256Gcm::new_from_slice(secret).ok()?.encrypt(&iv.into(), Payload { msg, aad }).ok(),
        };
        let message = CoseEncrypt0Builder::new()
            .protected(HeaderBuilder::new().algorithm(algorithm).build())
            .unprotected(HeaderBuilder::new().key_id(self.key.kid.clone().into_bytes()).iv(iv.into()).build())
            .try_create_ciphertext(plaintext, &[], |msg, aad| cipher(msg, aad).ok_or_else(unusable))?;
        message.build().to_cbor_value().map_err(cwt::unwritable)
    }
}
