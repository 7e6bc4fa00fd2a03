//! Keys, and the secrets that travel apart from the bundle.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::defaults::is_default;

/// The version of the bundle and secrets formats.
pub const VERSION: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Key {
    pub kid: String,
    pub material: KeyMaterial,
    /// Unix seconds.
    #[serde(default, skip_serializing_if = "is_default")]
    pub nbf: Option<i64>,
    /// Unix seconds.
    #[serde(default, skip_serializing_if = "is_default")]
    pub exp: Option<i64>,
    /// From `key_table`. Without it, an ES256 key verifies more slowly.
    #[serde(default, skip_serializing_if = "is_default")]
    pub table: Option<String>,
}

impl Key {
    pub fn secret_id(&self) -> Option<&SecretId> {
        match &self.material {
            KeyMaterial::Hs256(id) => Some(id),
            _ => None,
        }
    }

    /// The newest of `keys` that had started by `since_ms` and has not ended by `now_ms`.
    pub(crate) fn newest(keys: &[Self], since_ms: i64, now_ms: i64) -> Option<&Self> {
        let in_force = |key: &&Self| {
            key.nbf.is_none_or(|nbf| nbf <= since_ms / 1000) && key.exp.is_none_or(|exp| now_ms / 1000 < exp)
        };
        keys.iter().filter(in_force).max_by_key(|key| key.nbf)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum KeyMaterial {
    /// An uncompressed SEC1 point in base64url, decoded only when a token names the key.
    Es256(String),
    /// A shared secret. An EdgeAuth or secure link issuer hashes with it in its own way.
    Hs256(SecretId),
    /// The modulus, a dot and the exponent, each in base64url.
    Rs256(String),
    /// The same, for PSS padding.
    Ps256(String),
    /// An Ed25519 point in base64url.
    EdDsa(String),
}

/// Names a secret by its digest, so that a bundle can never be paired with the wrong one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SecretId(String);

impl SecretId {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

/// Every symmetric key of one edge. It travels apart from the bundle, and has no `Debug` form.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Secrets {
    pub(crate) v: u32,
    keys: BTreeMap<SecretId, String>,
}

impl Default for Secrets {
    fn default() -> Self {
        Self { v: VERSION, keys: BTreeMap::new() }
    }
}

impl Secrets {
    pub fn insert(&mut self, secret: &[u8]) -> SecretId {
        let digest = Sha256::new().chain_update("catgate secret id").chain_update(secret).finalize();
        let id = SecretId(hex::encode(digest.iter().take(8).copied().collect::<Vec<_>>()));
        self.keys.insert(id.clone(), crate::base::text::to_base64(secret));
        id
    }

    pub fn get(&self, id: &SecretId) -> Option<Vec<u8>> {
        crate::base::text::from_base64(self.keys.get(id)?)
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Es256,
    Hs256,
    Rs256,
    Ps256,
    EdDsa,
}

impl std::fmt::Display for Algorithm {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Es256 => "ES256",
            Self::Hs256 => "HS256",
            Self::Rs256 => "RS256",
            Self::Ps256 => "PS256",
            Self::EdDsa => "EdDSA",
        })
    }
}

impl KeyMaterial {
    pub fn algorithm(&self) -> Algorithm {
        match self {
            Self::Es256(_) => Algorithm::Es256,
            Self::Hs256(_) => Algorithm::Hs256,
            Self::Rs256(_) => Algorithm::Rs256,
            Self::Ps256(_) => Algorithm::Ps256,
            Self::EdDsa(_) => Algorithm::EdDsa,
        }
    }

    /// Text that only the same key has, whatever its algorithm. It holds no secret.
    pub fn identity(&self) -> &str {
        match self {
            Self::Es256(public) | Self::Rs256(public) | Self::Ps256(public) | Self::EdDsa(public) => public,
            Self::Hs256(id) => id.as_str(),
        }
    }
}

/// The header by which a server knows the edge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OriginAuth {
    pub header: String,
    pub secret: SecretId,
}
