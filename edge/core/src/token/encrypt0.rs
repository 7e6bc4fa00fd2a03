//! COSE_Encrypt0 under AES-GCM (RFC 9052, section 5.2).

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes128Gcm, Aes256Gcm, KeyInit};
use ciborium::Value;

use super::cose::{ALG, Header, KID, TAG_CWT};
use super::mac::hmac;
use super::value::{self, integer};
use crate::base::limits;
use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::from_base64;

pub(crate) const TAG_ENCRYPT0: u64 = 16;
const IV: i64 = 5;
/// Each `alg`, with its name and the bytes in its key.
const ALGORITHMS: [(i64, &str, usize); 2] = [(1, "A128GCM", 16), (3, "A256GCM", 32)];
const IV_CONTEXT: &[u8] = b"catgate iv v1\0";

/// A well-formed message: a whole token, or the value of a claim.
pub struct Encrypted {
    pub kid: Option<Vec<u8>>,
    /// What the header says, if it does. The key decides.
    pub algorithm: Option<&'static str>,
    iv: [u8; 12],
    protected: Vec<u8>,
    pub(super) ciphertext: Vec<u8>,
}

/// The name of the algorithm that a key of this length is for.
pub fn cipher_for(secret: &[u8]) -> Option<&'static str> {
    ALGORITHMS.iter().find(|(.., bytes)| *bytes == secret.len()).map(|&(_, name, _)| name)
}

impl Encrypted {
    /// `None` for any other kind of token, which is told at once from how it starts.
    pub fn parse(text: &str) -> Option<Result<Self, Refusal>> {
        // Tag 16, tags 61 and 16, or a list of three.
        if !["0I", "2D3Q", "g"].iter().any(|start| text.starts_with(start)) || text.len() > limits::TOKEN_CHARS {
            return None;
        }
        let message = match value::cbor(&from_base64(text)?, "the token").ok()? {
            Value::Tag(TAG_CWT, tagged) => *tagged,
            other => other,
        };
        fields(&message).map(|_| Self::read(&message))
    }

    /// With its tag or without.
    pub(crate) fn read(message: &Value) -> Result<Self, Refusal> {
        let (protected, unprotected, ciphertext) = fields(message)
            .ok_or_else(|| malformed("expected a COSE_Encrypt0: protected header, unprotected header, ciphertext"))?;
        let header = Header::read(protected, unprotected, &[ALG, KID, IV])?;
        let algorithm = header.get(ALG).map(|alg| {
            let known = ALGORITHMS.iter().find(|(label, ..)| integer(alg) == Some(*label)).map(|&(_, name, _)| name);
            known.ok_or_else(|| Reason::BadSignature.because("expected `alg` 1 (A128GCM) or 3 (A256GCM)"))
        });
        let algorithm = algorithm.transpose()?;
        let iv = header.get(IV).and_then(|iv| iv.as_bytes()?.as_slice().try_into().ok());
        let iv = iv.ok_or_else(|| malformed("expected an IV of 12 bytes"))?;
        Ok(Self { kid: header.kid()?, algorithm, iv, protected: protected.into(), ciphertext: ciphertext.into() })
    }

    /// `None` unless it was encrypted under `secret`, and has not been altered.
    pub(crate) fn decrypt(&self, secret: &[u8]) -> Option<Vec<u8>> {
        if self.algorithm.is_some_and(|claimed| Some(claimed) != cipher_for(secret)) {
            return None;
        }
        let payload = Payload { msg: &self.ciphertext, aad: &associated_data(&self.protected) };
        match Aes128Gcm::new_from_slice(secret) {
            Ok(cipher) => cipher.decrypt(&self.iv.into(), payload).ok(),
            Err(_) => Aes256Gcm::new_from_slice(secret).ok()?.decrypt(&self.iv.into(), payload).ok(),
        }
    }
}

/// A whole token. The core has no randomness, so the IV is a MAC of the plaintext: it repeats only when that does.
pub(super) fn encrypt(kid: &str, secret: &[u8], plaintext: &[u8]) -> Option<Vec<u8>> {
    let &(alg, ..) = ALGORITHMS.iter().find(|(.., bytes)| *bytes == secret.len())?;
    let protected = value::to_cbor(&Value::Map(vec![(ALG.into(), alg.into())]));
    let iv: [u8; 12] = *hmac(&hmac(secret, IV_CONTEXT), plaintext).first_chunk()?;
    let payload = Payload { msg: plaintext, aad: &associated_data(&protected) };
    let ciphertext = match Aes128Gcm::new_from_slice(secret) {
        Ok(cipher) => cipher.encrypt(&iv.into(), payload),
        Err(_) => Aes256Gcm::new_from_slice(secret).ok()?.encrypt(&iv.into(), payload),
    };
    let unprotected = Value::Map(vec![(KID.into(), kid.as_bytes().into()), (IV.into(), iv.as_slice().into())]);
    let fields = Value::Array(vec![protected.into(), unprotected, ciphertext.ok()?.into()]);
    Some(value::to_cbor(&Value::Tag(TAG_CWT, Box::new(Value::Tag(TAG_ENCRYPT0, Box::new(fields))))))
}

fn fields(message: &Value) -> Option<(&[u8], &value::Map, &[u8])> {
    let untagged = match message {
        Value::Tag(TAG_ENCRYPT0, fields) => fields,
        bare => bare,
    };
    match untagged.as_array()?.as_slice() {
        [Value::Bytes(protected), Value::Map(unprotected), Value::Bytes(ciphertext)] => {
            Some((protected, unprotected, ciphertext))
        }
        _ => None,
    }
}

fn associated_data(protected: &[u8]) -> Vec<u8> {
    value::to_cbor(&Value::Array(vec!["Encrypt0".into(), protected.into(), Value::Bytes(Vec::new())]))
}
