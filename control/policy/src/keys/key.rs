//! One key, and what it is for.

use catgate_core::config::{self, Algorithm, KeyMaterial, Secrets};
use catgate_core::text::to_base64;
use hmac::{Hmac, KeyInit, Mac};
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, SigningKey, VerifyingKey};

use crate::{Error, Result, random};

/// What a key is for. A key serves one use only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyUse {
    /// An issuer's, for tokens.
    Signing,
    Watermark,
    /// The edge's, for the tokens that it renews.
    Renewal,
    /// A vendor's AES key, for the watermark patterns in its tokens.
    Pattern,
    /// An issuer's AES key, for its encrypted tokens and claims.
    Decryption,
}

impl KeyUse {
    /// The JWK's `use`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Signing => "sig",
            Self::Watermark => "watermark",
            Self::Renewal => "renewal",
            Self::Pattern | Self::Decryption => "enc",
        }
    }
}

/// One key, with its validity window in Unix seconds. It has no `Debug` form, to keep secrets out of messages.
#[derive(Clone)]
pub struct Key {
    pub kid: String,
    pub material: Material,
    pub nbf: Option<i64>,
    pub exp: Option<i64>,
}

#[derive(Clone, PartialEq)]
pub enum Material {
    Public(VerifyingKey),
    Private(SigningKey),
    /// An HS256 secret: whoever can verify with it can also mint.
    Shared(Vec<u8>),
}

impl Material {
    pub fn generate(algorithm: Algorithm) -> Result<Self> {
        loop {
            let bytes = random::<32>()?;
            match (algorithm, SigningKey::from_slice(&bytes)) {
                (Algorithm::Hs256, _) => return Ok(Self::Shared(bytes.into())),
                (Algorithm::Es256, Ok(key)) => return Ok(Self::Private(key)),
                // One draw in four billion is past the order of the curve.
                (Algorithm::Es256, Err(_)) => {}
            }
        }
    }

    pub fn algorithm(&self) -> Algorithm {
        if matches!(self, Self::Shared(_)) { Algorithm::Hs256 } else { Algorithm::Es256 }
    }

    /// What a verifier needs.
    pub fn verifier(&self) -> Self {
        match self {
            Self::Private(key) => Self::Public(*key.verifying_key()),
            other => other.clone(),
        }
    }
}

impl Key {
    pub fn generate(kid: &str, algorithm: Algorithm) -> Result<Self> {
        Ok(Self { kid: kid.into(), material: Material::generate(algorithm)?, nbf: None, exp: None })
    }

    /// An ES256 signature as 64 raw bytes, or an HS256 tag.
    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        match &self.material {
            Material::Private(key) => Ok(Signer::<Signature>::sign(key, message).to_vec()),
            Material::Shared(secret) => {
                let mac =
                    Hmac::<sha2::Sha256>::new_from_slice(secret).map_err(|_| Error::new("the secret is unusable"))?;
                Ok(mac.chain_update(message).finalize().into_bytes().to_vec())
            }
            Material::Public(_) => {
                Err(Error::new(format!("only the public half of key `{}` is here, and it cannot sign", self.kid)))
            }
        }
    }

    pub fn for_bundle(&self, secrets: &mut Secrets) -> config::Key {
        let public = |key: &VerifyingKey| KeyMaterial::Es256(to_base64(key.to_sec1_point(false)));
        let material = match &self.material {
            Material::Public(key) => public(key),
            Material::Private(key) => public(key.verifying_key()),
            Material::Shared(secret) => KeyMaterial::Hs256(secrets.insert(secret)),
        };
        config::Key { kid: self.kid.clone(), material, nbf: self.nbf, exp: self.exp, table: None }
    }

    pub fn is_valid_at(&self, now: i64) -> bool {
        self.nbf.is_none_or(|nbf| nbf <= now) && self.exp.is_none_or(|exp| now < exp)
    }
}

/// The first of one issuer's keys whose id another issuer has too. A key belongs to one issuer.
pub fn shared_kid<'a, 'b>(
    keys: &'a [config::Key],
    others: impl Iterator<Item = &'b String> + Clone,
) -> Option<&'a str> {
    keys.iter().map(|key| key.kid.as_str()).find(|kid| others.clone().any(|other| other == kid))
}
