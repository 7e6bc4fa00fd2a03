//! Who may call: the back end mints, and the administrator does the rest. Neither credential opens the other's routes.

use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, StatusCode};
use catgate_control::{Error, Result, input, random};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::base::{ApiError, ApiResult};
use crate::home::Home;

pub const BACKEND_CREDENTIAL: &str = "backend.secret";
pub const ADMIN_CREDENTIAL: &str = "admin.secret";
const SHORTEST: usize = 32;

/// A secret that requests must carry. Only its digest is kept.
#[derive(Clone, PartialEq)]
pub struct Credential([u8; 32]);

impl Credential {
    /// Reads the file called `name`, and first makes it if there is none.
    pub fn load(home: &Home, name: &str) -> Result<Self> {
        let path = home.file_or(name, || Ok(format!("{}\n", hex::encode(random::<32>()?))))?;
        let text = input::read_text(&path)?;
        let secret = text.trim();
        if secret.len() < SHORTEST || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
            let fault = format!("it must hold one word of at least {SHORTEST} ASCII characters");
            return Err(Error::file("use", &path, fault).help("delete it, and the next start makes a new one"));
        }
        Ok(Self::of(secret.as_bytes()))
    }

    pub(crate) fn of(secret: &[u8]) -> Self {
        Self(Sha256::digest(secret).into())
    }

    pub(crate) fn is(&self, secret: &[u8]) -> bool {
        self.0.ct_eq(&Self::of(secret).0).into()
    }

    /// 401 unless it comes as `Authorization: Bearer`. `whose` is for the message.
    pub fn check(&self, headers: &HeaderMap, whose: &str) -> ApiResult<()> {
        match headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' ')) {
            Some((scheme, secret)) if scheme.eq_ignore_ascii_case("bearer") && self.is(secret.trim().as_bytes()) => {
                Ok(())
            }
            _ => Err(unauthorized(format!("expected `Authorization: Bearer` with the {whose} credential"))),
        }
    }
}

pub(crate) fn unauthorized(message: impl Into<String>) -> ApiError {
    ApiError::new(StatusCode::UNAUTHORIZED, "unauthorized", message)
}
