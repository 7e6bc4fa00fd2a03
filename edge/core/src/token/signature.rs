//! ES256 and HS256 verification.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::{Algorithm, Signer, es256};
use crate::bundle::KeyMaterial;
use crate::config::Edge;
use crate::reason::{Reason, Refusal};

pub(super) fn verify(edge: &Edge, signer: Signer, signed: &[u8], signature: &[u8]) -> Result<(), Refusal> {
    if let Some(fault) = shape_fault(signer.algorithm(), signature) {
        return Err(Reason::BadSignature.because(fault));
    }
    let is_mac_under = |secret: Vec<u8>| keyed_hash(&secret).chain_update(signed).verify_slice(signature).is_ok();
    let holds = match (signer.renewal_key, &signer.key.material) {
        (Some(renewal_key), _) => is_mac_under(crate::renewal::token::mac_key(edge, renewal_key, signer.key)?),
        (None, KeyMaterial::Hs256(id)) => is_mac_under(edge.secret(id)?),
        (None, KeyMaterial::Es256(point)) => es256::verify(point, signer.key.table.as_deref(), signed, signature)
            .ok_or_else(|| Reason::Unavailable.because(format!("key {signer} in the bundle is damaged")))?,
    };
    if holds {
        return Ok(());
    }
    Err(Reason::BadSignature
        .because(format!("does not verify under key {signer}: the token was altered, or signed with another key")))
}

pub(crate) fn hmac(key: &[u8], message: &[u8]) -> Vec<u8> {
    keyed_hash(key).chain_update(message).finalize().into_bytes().to_vec()
}

#[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
pub(crate) fn keyed_hash(key: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(key).expect("any key length")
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
