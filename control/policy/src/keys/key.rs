//! One key, and what it is for.

use catgate_core::config::{self, Algorithm, KeyMaterial, Secrets, TokenFormat};
use catgate_core::text::to_base64;
use hmac::{Hmac, KeyInit, Mac};
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, SigningKey, VerifyingKey};
use sha2::{Digest, Sha256};

use super::public::RsaKey;
use crate::{Error, Result, random};

/// What a key is for. A key serves one use only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyUse {
    /// An issuer's, for tokens.
    Signing,
    /// An issuer's, for tokens of another format, which catgate never signs. `pss` is for RSA keys that name no `alg`.
    Verifying {
        format: TokenFormat,
        pss: bool,
    },
    Watermark,
    /// The edge's, for the tokens that it renews.
    Renewal,
    /// A vendor's AES key, for the watermark patterns in its tokens.
    Pattern,
    /// An issuer's AES key, for its encrypted tokens and claims.
    Decryption,
}

impl KeyUse {
    /// That of the tokens which such a key verifies, if it is an issuer's.
    pub fn format(self) -> Option<TokenFormat> {
        match self {
            Self::Signing => Some(TokenFormat::Cat),
            Self::Verifying { format, .. } => Some(format),
            _ => None,
        }
    }

    pub fn is_foreign(self) -> bool {
        matches!(self, Self::Verifying { .. })
    }

    /// Whether the keys are bare secrets, of any length and with no JOSE algorithm.
    pub fn takes_any_secret(self) -> bool {
        matches!(self.format(), Some(TokenFormat::EdgeAuth | TokenFormat::SecureLink))
    }

    /// Whether an RSA key that names no algorithm is for PS256, and not RS256.
    pub(super) fn prefers_pss(self) -> bool {
        matches!(self, Self::Signing | Self::Verifying { pss: true, .. })
    }

    /// The JWK's `use`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Signing | Self::Verifying { .. } => "sig",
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
    /// Of these two kinds only the public half is ever kept.
    Rsa(RsaKey),
    Ed25519([u8; 32]),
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
                _ => {
                    let help = "import its public half, or choose another kind with --alg";
                    return Err(Error::new(format!("catgate cannot make a key for {algorithm}")).help(help));
                }
            }
        }
    }

    pub fn algorithm(&self) -> Algorithm {
        match self {
            Self::Public(_) | Self::Private(_) => Algorithm::Es256,
            Self::Shared(_) => Algorithm::Hs256,
            Self::Rsa(key) if key.is_pss => Algorithm::Ps256,
            Self::Rsa(_) => Algorithm::Rs256,
            Self::Ed25519(_) => Algorithm::EdDsa,
        }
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
            Material::Public(_) | Material::Rsa(_) | Material::Ed25519(_) => {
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
            Material::Rsa(key) => key.for_bundle(),
            Material::Ed25519(point) => KeyMaterial::EdDsa(to_base64(point)),
        };
        config::Key { kid: self.kid.clone(), material, nbf: self.nbf, exp: self.exp, table: None }
    }

    /// Names a key of a format whose tokens need not. The name is the same wherever the key is, and no other key has it.
    pub(super) fn name_if_unnamed(&mut self, key_use: KeyUse) {
        let format = key_use.format().filter(|format| !matches!(format, TokenFormat::Cat | TokenFormat::CloudFront));
        if let Some(format) = format.filter(|_| self.kid.is_empty()) {
            let digest = Sha256::digest(self.for_bundle(&mut Secrets::default()).material.identity());
            self.kid = format!("{format}-{}", hex::encode(&digest[..4]));
        }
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
