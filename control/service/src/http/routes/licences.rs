//! The forms of the answers to viewers. `docs/reference/sealed-keys.md` says how to open what is sealed.
#![expect(dead_code, reason = "they are only schemas")]

use schemars::JsonSchema;

use crate::http::describe::{Answer, Describe, Signature};

/// The key's 16 bytes.
pub enum HlsKey {}

impl Describe for HlsKey {
    fn describe(signature: &mut Signature) {
        signature.answer = Answer::Other("application/octet-stream");
    }
}

#[derive(JsonSchema)]
pub struct ClearKeys {
    keys: Vec<ClearKey>,
    r#type: String,
}

/// A JWK.
#[derive(JsonSchema)]
struct ClearKey {
    kty: String,
    kid: String,
    k: String,
}

#[derive(JsonSchema)]
pub struct EpochKey {
    v: u32,
    session: String,
    epoch: i64,
    /// When the next epoch begins.
    expires: i64,
    /// When this one is no longer accepted.
    retires: i64,
    /// In base64url.
    sealed: String,
}

#[derive(JsonSchema)]
pub struct WrappedKeys {
    v: u32,
    session: String,
    epoch: i64,
    keys: Vec<WrappedKey>,
}

#[derive(JsonSchema)]
struct WrappedKey {
    kid: String,
    /// In base64url.
    sealed: String,
}

#[derive(JsonSchema)]
pub struct SealedLease {
    v: u32,
    /// The lease's terms and keys, in base64url.
    sealed: String,
}

#[derive(JsonSchema)]
pub struct LeaseTerms {
    id: String,
    title: String,
    expires: i64,
    plays: u32,
    played: u32,
}
