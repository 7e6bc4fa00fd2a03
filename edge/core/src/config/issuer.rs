//! Whose tokens are taken, and what they must state.

use serde::{Deserialize, Serialize};

use super::defaults::is_default;
use super::formats::{Foreign, TokenFormat};
use super::keys::Key;
use super::labels::ClaimLabels;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Issuer {
    pub name: String,
    pub audience: String,
    pub require: Vec<Requirement>,
    /// Seconds.
    pub max_lifetime: u32,
    /// Seconds.
    pub clock_skew: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub paths: PathSyntax,
    /// A token with no `kid` is tried under this issuer's two newest keys.
    #[serde(default, skip_serializing_if = "is_default")]
    pub kid_optional: bool,
    /// `None` for an issuer of Common Access Tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub foreign: Option<Box<Foreign>>,
    pub keys: Vec<Key>,
    /// AES keys, apart from `keys` so that none can verify a MAC.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub decryption_keys: Vec<Key>,
    /// An encrypted token needs no signature inside it, so whoever has a decryption key can mint.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unsigned_encrypted: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub claim_labels: ClaimLabels,
}

/// Something that every token of an issuer must state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Requirement {
    Exp,
    Iat,
    Path,
    Cdn,
    Iss,
    Sub,
    Ip,
    Ua,
}

/// How an issuer's `paths` entries are read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PathSyntax {
    #[default]
    Prefix,
    Regex,
}

impl Issuer {
    pub fn format(&self) -> TokenFormat {
        self.foreign.as_ref().map_or(TokenFormat::Cat, |foreign| foreign.format)
    }

    /// Whether the edge may sign tokens that follow on from this issuer's.
    pub(crate) fn is_renewable(&self) -> bool {
        self.foreign.as_ref().is_none_or(|foreign| foreign.renew)
    }

    pub(crate) fn skew_ms(&self) -> i64 {
        i64::from(self.clock_skew) * 1000
    }
}

impl PathSyntax {
    /// Whether an entry of `paths` is a regular expression, and not a prefix.
    pub fn is_regex(self, entry: &str) -> bool {
        self == Self::Regex || entry.starts_with('^')
    }
}
