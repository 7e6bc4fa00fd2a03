//! Issuers whose tokens are not Common Access Tokens.

use serde::{Deserialize, Serialize};

use super::defaults::is_default;
use super::keys::SecretId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TokenFormat {
    #[default]
    Cat,
    Jwt,
    EdgeAuth,
    CloudFront,
    #[serde(rename = "secure_link")]
    SecureLink,
}

impl std::fmt::Display for TokenFormat {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

/// How such an issuer's tokens are read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Foreign {
    pub format: TokenFormat,
    /// The path prefixes of a token that names no path.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub grants: Vec<String>,
    /// Each of our claims, and the one of theirs that it comes from.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub claims: Vec<(String, String)>,
    /// A manifest request may exchange the token for a CAT for the whole title.
    #[serde(skip_serializing_if = "is_default")]
    pub renew: bool,
    /// Without it EdgeAuth uses SHA-256, and a CloudFront token says which.
    #[serde(skip_serializing_if = "is_default")]
    pub hash: Option<Hash>,
    #[serde(skip_serializing_if = "is_default")]
    pub salt: Option<SecretId>,
    /// What a secure link hashes. Each piece is one of [`link`]'s variables, or else literal text.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub template: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Hash {
    Sha256,
    Sha1,
    Md5,
}

/// The variables of a secure link's template.
pub mod link {
    pub const EXPIRES: &str = "$secure_link_expires";
    pub const URI: &str = "$uri";
    pub const ADDRESS: &str = "$remote_addr";
    pub const HOST: &str = "$host";
    pub const SECRET: &str = "$secret";
    pub const VARIABLES: [&str; 5] = [EXPIRES, URI, ADDRESS, HOST, SECRET];
}

/// Where their tokens travel, besides the carriers of a CAT.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ForeignCarriers {
    /// `Authorization: Bearer`.
    #[serde(skip_serializing_if = "is_default")]
    pub bearer: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub query: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cookie: Vec<String>,
    /// CloudFront's parameters and cookies.
    #[serde(skip_serializing_if = "is_default")]
    pub cloudfront: bool,
    /// The parameters of each secure link: its hash's, and its expiry's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub links: Vec<(String, String)>,
}

impl ForeignCarriers {
    pub const EDGEAUTH: &str = "__token__";
    pub const LINK: (&str, &str) = ("md5", "expires");
}
