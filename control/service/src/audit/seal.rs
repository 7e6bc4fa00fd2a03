//! One sealed part of a record: ChaCha20-Poly1305, under a key that is for that part alone.
//!
//! An export gives that key beside the part. It proves what the part holds, and opens nothing else.

use catgate_control::random;
use catgate_core::text::{from_base64, to_base64};
use chacha20poly1305::aead::Aead;
use chacha20poly1305::{ChaCha20Poly1305, KeyInit};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use crate::base::{ApiError, ApiResult};

const SALT_BYTES: usize = 12;
/// Spaces pad the text to a multiple of this, so that its length says little about a name or an address.
const STEP: usize = 64;

/// The keys that it takes to open a part: an account's, a day's, or both.
pub(super) type Under<'a> = [Option<&'a [u8; 32]>; 2];

/// The salt, and then the ciphertext, in base64url.
pub(super) fn seal(under: Under, members: Map<String, Value>) -> ApiResult<String> {
    let mut text = Value::Object(members).to_string().into_bytes();
    text.resize(text.len().next_multiple_of(STEP), b' ');
    let salt = random::<SALT_BYTES>()?;
    let sealed = ChaCha20Poly1305::new(&derive(under, &salt).into()).encrypt(&[0; 12].into(), text.as_slice());
    let sealed = sealed.map_err(|_| ApiError::unavailable("cannot seal an audit record"))?;
    Ok(to_base64([salt.as_slice(), &sealed].concat()))
}

/// A part that has been opened.
pub(super) struct Opened {
    pub key: [u8; 32],
    pub members: Map<String, Value>,
}

pub(super) fn open(under: Under, part: &str) -> Option<Opened> {
    open_with(derive(under, from_base64(part)?.first_chunk()?), part)
}

pub(super) fn open_with(key: [u8; 32], part: &str) -> Option<Opened> {
    let part = from_base64(part)?;
    let text = ChaCha20Poly1305::new(&key.into()).decrypt(&[0; 12].into(), part.get(SALT_BYTES..)?).ok()?;
    Some(Opened { key, members: serde_json::from_slice(&text).ok()? })
}

/// Every input has one length, so the hash cannot be extended into another key.
fn derive(under: Under, salt: &[u8; SALT_BYTES]) -> [u8; 32] {
    let [account, day] = under.map(|key| key.unwrap_or(&[0; 32]));
    Sha256::new().chain_update(account).chain_update(day).chain_update(salt).finalize().into()
}
