//! The three ways in which a key is sealed: at rest, under an epoch key, and to a device.
//!
//! Each takes a context, so that a ciphertext opens only for the purpose and the ids that it was made for.

use catgate_control::{Error, Result, random};
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, XChaCha20Poly1305};
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256;
use hpke::{Deserializable, Kem, OpModeS, Serializable};

/// XChaCha20-Poly1305: the nonce, then the ciphertext.
pub fn at_rest(master: &[u8; 32], context: &str, secret: &[u8]) -> Result<Vec<u8>> {
    let nonce = random::<24>()?;
    let payload = Payload { msg: secret, aad: context.as_bytes() };
    let sealed = XChaCha20Poly1305::new(master.into()).encrypt(&nonce.into(), payload).map_err(cannot_seal)?;
    Ok([&nonce, sealed.as_slice()].concat())
}

pub fn open_at_rest(master: &[u8; 32], context: &str, sealed: &[u8]) -> Option<Vec<u8>> {
    let (nonce, msg) = sealed.split_first_chunk::<24>()?;
    XChaCha20Poly1305::new(master.into()).decrypt(nonce.into(), Payload { msg, aad: context.as_bytes() }).ok()
}

/// ChaCha20-Poly1305 (RFC 8439), which more platforms have: the nonce, then the ciphertext.
pub fn under_epoch(epoch_key: &[u8; 32], context: &str, secret: &[u8]) -> Result<Vec<u8>> {
    let nonce = random::<12>()?;
    let payload = Payload { msg: secret, aad: context.as_bytes() };
    let sealed = ChaCha20Poly1305::new(epoch_key.into()).encrypt(&nonce.into(), payload).map_err(cannot_seal)?;
    Ok([&nonce, sealed.as_slice()].concat())
}

/// HPKE (RFC 9180) in base mode: the encapsulated key, then the ciphertext. `None` for a key of low order.
pub fn to_device(device: &[u8; 32], context: &str, secret: &[u8]) -> Option<Vec<u8>> {
    let device = <X25519HkdfSha256 as Kem>::PublicKey::from_bytes(device).ok()?;
    let (encapsulated, sealed) = hpke::single_shot_seal::<hpke::aead::ChaCha20Poly1305, HkdfSha256, X25519HkdfSha256>(
        &OpModeS::Base,
        &device,
        context.as_bytes(),
        secret,
        &[],
    )
    .ok()?;
    Some([encapsulated.to_bytes().as_slice(), &sealed].concat())
}

fn cannot_seal(_: chacha20poly1305::Error) -> Error {
    Error::new("cannot seal a key")
}
