//! The servers that hold the files, and the credentials by which they know the edge.

use serde::{Deserialize, Serialize};

use super::defaults::is_default;
use super::keys::{OriginAuth, SecretId};
use crate::base::http::Destination;
use crate::base::url::UrlParts;

/// An `[origins.NAME]` table. It has at most one of `auth`, `query` and `sigv4`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Origin {
    pub name: String,
    /// Scheme, host and any base path, with no trailing slash.
    pub url: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub auth: Option<OriginAuth>,
    /// A fixed query, such as Azure's SAS, without its `?`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub query: Option<SecretId>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub sigv4: Option<SigV4>,
    /// The viewer's parameters that go with `query` or `sigv4`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub keep_query: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub standby: Option<Standby>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SigV4 {
    pub region: String,
    pub service: String,
    pub access_key_id: SecretId,
    pub secret_access_key: SecretId,
    #[serde(default, skip_serializing_if = "is_default")]
    pub session_token: Option<SecretId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Standby {
    pub origin: String,
    /// How long the first origin has to start its response.
    pub after_ms: u32,
}

/// The location that asks the origins for all the others, on a platform that has such a thing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Shield {
    /// Fastly's code for it, such as `stockholm-bma`.
    pub site: String,
    /// Signs what the other locations ask of it.
    pub secret: SecretId,
}

impl Origin {
    pub(super) fn secret_ids(&self) -> impl Iterator<Item = &SecretId> {
        let of_sigv4 = (self.sigv4.iter())
            .flat_map(|sigv4| [&sigv4.access_key_id, &sigv4.secret_access_key].into_iter().chain(&sigv4.session_token));
        self.auth.iter().map(|auth| &auth.secret).chain(&self.query).chain(of_sigv4)
    }
}

/// A named origin, or the one at the top of the policy.
#[derive(Clone, Copy, Debug)]
pub struct Upstream<'b> {
    pub url: &'b str,
    pub auth: Option<&'b OriginAuth>,
    pub named: Option<&'b Origin>,
}

impl<'b> From<&'b Origin> for Upstream<'b> {
    fn from(origin: &'b Origin) -> Self {
        Self { url: &origin.url, auth: origin.auth.as_ref(), named: Some(origin) }
    }
}

impl<'b> Upstream<'b> {
    /// Whether its credential takes over the query or `Authorization`. Such a server can check no token of a viewer's.
    pub fn is_bucket(self) -> bool {
        self.named.is_some_and(|origin| origin.query.is_some() || origin.sigv4.is_some())
    }

    pub fn has_credential(self) -> bool {
        self.auth.is_some() || self.is_bucket()
    }

    /// The base path, with no trailing slash.
    pub fn folder(self) -> &'b str {
        UrlParts::split(self.url).map_or("", |parts| parts.target)
    }

    /// The URL without its scheme, which makes no difference to the files.
    pub fn place(self) -> &'b str {
        self.url.split_once("://").map_or(self.url, |(_, place)| place)
    }

    pub fn destination(self) -> Destination {
        self.named.map_or(Destination::Origin, |origin| Destination::NamedOrigin(origin.name.clone()))
    }
}

impl std::fmt::Display for Upstream<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.named {
            Some(origin) => write!(formatter, "the origin `{}`", origin.name),
            None => formatter.write_str("the origin"),
        }
    }
}
