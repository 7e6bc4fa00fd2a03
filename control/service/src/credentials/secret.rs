//! A caller's secret, and the file that holds it.

use std::path::Path;

use axum::http::StatusCode;
use catgate_control::{Error, Result, input, random};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::base::ApiError;

pub const BACKEND_CREDENTIAL: &str = "backend.secret";
pub const ADMIN_CREDENTIAL: &str = "admin.secret";
const SHORTEST: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Backend,
    Admin,
    Packager,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Backend, Self::Admin, Self::Packager];

    pub fn name(self) -> &'static str {
        self.file().trim_end_matches(".secret")
    }

    pub fn file(self) -> &'static str {
        match self {
            Self::Backend => BACKEND_CREDENTIAL,
            Self::Admin => ADMIN_CREDENTIAL,
            Self::Packager => "packager.secret",
        }
    }
}

/// A secret that requests must carry. Only its digest is kept, in hex.
#[derive(Clone, Serialize, Deserialize)]
pub struct Credential(String);

impl Credential {
    pub fn of(secret: &[u8]) -> Self {
        Self(hex::encode(Sha256::digest(secret)))
    }

    pub fn is(&self, secret: &[u8]) -> bool {
        *self == Self::of(secret)
    }

    /// `None` if there is no such file.
    pub(super) fn read(path: &Path) -> Result<Option<Self>> {
        path.exists().then(|| Ok(Self::of(read_secret(path)?.as_bytes()))).transpose()
    }

    /// Enough of the digest to tell credentials apart.
    pub(super) fn fingerprint(&self) -> String {
        self.0.chars().take(12).collect()
    }
}

impl PartialEq for Credential {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_bytes().ct_eq(other.0.as_bytes()).into()
    }
}

pub(super) fn new_secret() -> Result<String> {
    Ok(hex::encode(random::<32>()?))
}

pub(super) fn read_secret(path: &Path) -> Result<String> {
    let text = input::read_text(path)?;
    let secret = text.trim();
    if secret.len() < SHORTEST || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
        let fault = format!("it must hold one word of at least {SHORTEST} ASCII characters");
        return Err(Error::file("use", path, fault).help("`openssl rand -hex 32` prints a good one"));
    }
    Ok(secret.into())
}

pub fn unauthorized(message: impl Into<String>) -> ApiError {
    ApiError::new(StatusCode::UNAUTHORIZED, "unauthorized", message)
}
