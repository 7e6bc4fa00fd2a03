//! The compiled policy and its secrets: what the edge reads in place of TOML and key sets.
//!
//! Both are stored formats. A new field needs a default and is left out when unused, so that old bundles open.
//! Unknown fields are errors, so that an old edge never ignores a new rule.

use serde::{Deserialize, Serialize};

use super::client::Client;
use super::defaults::is_default;
use super::geo::GeoService;
use super::issuer::Issuer;
use super::keys::{Key, OriginAuth, SecretId};
use super::players::{Carriers, Cors, Manifests, Renewal};
use super::route::{Fallback, Route};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bundle {
    pub v: u32,
    pub cdn_id: String,
    /// Scheme, host and any base path, with no trailing slash.
    pub origin: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub origin_auth: Option<OriginAuth>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub carriers: Carriers,
    #[serde(default, skip_serializing_if = "is_default")]
    pub client: Client,
    #[serde(default, skip_serializing_if = "is_default")]
    pub cors: Cors,
    #[serde(default, skip_serializing_if = "is_default")]
    pub manifests: Manifests,
    #[serde(default, skip_serializing_if = "is_default")]
    pub renewal: Renewal,
    #[serde(default, skip_serializing_if = "is_default")]
    pub geo: Option<GeoService>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub revocation: RevocationSettings,
    pub issuers: Vec<Issuer>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub renewal_keys: Vec<Key>,
    /// Retired ones too, since old leaks must still trace.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub watermark_keys: Vec<Key>,
    /// For decrypting a vendor's watermark patterns.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pattern_keys: Vec<Key>,
    /// Most specific first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub routes: Vec<Route>,
}

impl Bundle {
    /// The secrets that this bundle cannot work without.
    pub fn secret_ids(&self) -> impl Iterator<Item = &SecretId> {
        let of_issuers = self.issuers.iter().flat_map(|issuer| &issuer.keys);
        let keys = of_issuers
            .chain(&self.watermark_keys)
            .chain(&self.pattern_keys)
            .chain(&self.renewal_keys)
            .filter_map(Key::secret_id);
        let auths = self.origin_auth.iter().chain(self.geo.iter().flat_map(|geo| &geo.auth));
        keys.chain(auths.map(|auth| &auth.secret))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RevocationSettings {
    /// What becomes of a token that a stale or unreadable feed does not list.
    pub on_stale: Fallback,
}

impl Default for RevocationSettings {
    fn default() -> Self {
        Self { on_stale: Fallback::Allow }
    }
}
