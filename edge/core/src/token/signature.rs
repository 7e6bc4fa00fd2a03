//! ES256 and HS256 verification.

use hmac::Mac;

use super::es256;
use super::mac::keyed_hash;
use super::renewed::mac_key;
use super::signer::Signer;
use crate::base::reason::{Reason, Refusal};
use crate::config::{Algorithm, Edge, KeyMaterial};

pub(super) fn verify(edge: &Edge, signer: Signer, signed: &[u8], signature: &[u8]) -> Result<(), Refusal> {
    if let Some(fault) = shape_fault(signer.algorithm(), signature) {
        return Err(Reason::BadSignature.because(fault));
    }
    let is_mac_under = |secret: Vec<u8>| keyed_hash(&secret).chain_update(signed).verify_slice(signature).is_ok();
    let holds = match (signer.renewal_key, &signer.key.material) {
        (Some(renewal_key), _) => is_mac_under(mac_key(edge, renewal_key, signer.key)?),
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
