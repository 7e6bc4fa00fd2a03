//! Verifying a COSE or JWS signature under the one algorithm of its key.

use hmac::Mac;
use sha2::{Digest, Sha256};

use super::es256;
use super::mac::keyed_hash;
use super::renewed::mac_key;
use super::rsa::Block;
use super::signer::Signer;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::from_base64;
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
        (None, KeyMaterial::Rs256(key)) => {
            Block::open(key, signature).is_some_and(|block| block.is_pkcs1(&Sha256::digest(signed)))
        }
        (None, KeyMaterial::Ps256(key)) => {
            Block::open(key, signature).is_some_and(|block| block.is_pss(&Sha256::digest(signed)))
        }
        (None, KeyMaterial::EdDsa(point)) => ed25519(point, signed, signature).is_some(),
    };
    if holds {
        return Ok(());
    }
    Err(Reason::BadSignature
        .because(format!("does not verify under key {signer}: the token was altered, or signed with another key")))
}

fn ed25519(point: &str, signed: &[u8], signature: &[u8]) -> Option<()> {
    let key = ed25519_dalek::VerifyingKey::from_bytes(&from_base64(point)?.try_into().ok()?).ok()?;
    key.verify_strict(signed, &ed25519_dalek::Signature::from_slice(signature).ok()?).ok()
}

pub(super) fn shape_fault(algorithm: Algorithm, signature: &[u8]) -> Option<String> {
    match (algorithm, signature) {
        (Algorithm::Es256 | Algorithm::EdDsa, _) if signature.len() == 64 => None,
        (Algorithm::Rs256 | Algorithm::Ps256, _) if (256..=512).contains(&signature.len()) => None,
        (Algorithm::Hs256, _) if signature.len() == 32 => None,
        (Algorithm::Es256, [0x30, length, rest @ ..]) if usize::from(*length) == rest.len() => {
            Some("signature is DER; ES256 needs 64 raw bytes".into())
        }
        (Algorithm::Es256 | Algorithm::EdDsa, _) => {
            Some(format!("signature has {} bytes; {algorithm} needs 64", signature.len()))
        }
        (Algorithm::Rs256 | Algorithm::Ps256, _) => {
            Some(format!("signature has {} bytes; {algorithm} needs 256 to 512", signature.len()))
        }
        (Algorithm::Hs256, _) => Some(format!("MAC has {} bytes; HS256 needs 32", signature.len())),
    }
}
