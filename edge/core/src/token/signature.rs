//! ES256 and HS256 verification.

use hmac::{Hmac, KeyInit, Mac};
use p256::ecdsa::signature::Verifier;
use p256::ecdsa::{Signature, VerifyingKey};
use sha2::Sha256;

use super::Algorithm;
use crate::bundle::{Key, KeyMaterial};
use crate::config::Edge;
use crate::reason::{Reason, Refusal};
use crate::text::{from_base64, quoted};

pub(super) fn verify(edge: &Edge, key: &Key, signed: &[u8], signature: &[u8]) -> Result<(), Refusal> {
    if let Some(fault) = shape_fault(key.material.algorithm(), signature) {
        return Err(Reason::BadSignature.because(fault));
    }
    let damaged = || Reason::Unavailable.because(format!("key {} in the bundle is damaged", quoted(&key.kid)));
    let holds = match &key.material {
        KeyMaterial::Es256(point) => {
            let public =
                from_base64(point).and_then(|point| VerifyingKey::from_sec1_bytes(&point).ok()).ok_or_else(damaged)?;
            Signature::from_slice(signature).is_ok_and(|signature| public.verify(signed, &signature).is_ok())
        }
        KeyMaterial::Hs256(id) => {
            let mac = Hmac::<Sha256>::new_from_slice(&edge.secret(id)?).map_err(|_| damaged())?;
            mac.chain_update(signed).verify_slice(signature).is_ok()
        }
    };
    if holds {
        return Ok(());
    }
    let detail =
        format!("does not verify under key {}: the token was altered, or signed with another key", quoted(&key.kid));
    Err(Reason::BadSignature.because(detail))
}

pub(super) fn shape_fault(algorithm: Algorithm, signature: &[u8]) -> Option<String> {
    match (algorithm, signature) {
        (Algorithm::Es256, _) if signature.len() == 64 => None,
        (Algorithm::Hs256, _) if signature.len() == 32 => None,
        (Algorithm::Es256, [0x30, length, rest @ ..]) if usize::from(*length) == rest.len() => {
            Some("signature is DER; ES256 needs 64 raw bytes".into())
        }
        (Algorithm::Es256, _) => Some(format!("signature has {} bytes; ES256 needs 64", signature.len())),
        (Algorithm::Hs256, _) => Some(format!("MAC has {} bytes; HS256 needs 32", signature.len())),
    }
}
