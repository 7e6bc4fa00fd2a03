//! The compiled policy and its secrets: what the edge reads in place of TOML and key sets.
//!
//! Both are stored formats. A new field needs a default and is left out when unused, so that old bundles open.
//! Unknown fields are errors, so that an old edge never ignores a new rule.

mod tables;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub use crate::cors::Cors;
use crate::geo::GeoService;
pub use crate::renewal::{Delivery, Renewal};
pub use crate::route::Route;

/// The version of the bundle and secrets formats.
pub const VERSION: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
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
    pub revocation: crate::revocation::Settings,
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

/// The header by which a server knows the edge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OriginAuth {
    pub header: String,
    pub secret: SecretId,
}

/// The names under which a token may travel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Carriers {
    pub path: Vec<String>,
    pub query: Vec<String>,
    pub header: Vec<String>,
    pub cookie: Vec<String>,
}

impl Default for Carriers {
    fn default() -> Self {
        Self {
            path: vec!["cat".into()],
            query: vec!["CAT".into()],
            // The standard's name, and the one that dash.js uses.
            header: vec!["CTA-Common-Access-Token".into(), "Common-Access-Token".into()],
            cookie: vec!["CAT".into()],
        }
    }
}

/// Keeping the token on the URLs that a manifest names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Manifests {
    /// Put the path token into absolute URLs.
    pub rewrite: bool,
    /// Other sites whose URLs may be given the token, as scheme, host and port.
    pub token_sites: Vec<String>,
    pub handover: Handover,
}

impl Default for Manifests {
    fn default() -> Self {
        Self { rewrite: true, token_sites: Vec::new(), handover: Handover::Redirect }
    }
}

/// Where a token goes that came in the query of a manifest request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Handover {
    Redirect,
    Cookie,
    None,
}

/// What stands between the viewer and the edge.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Client {
    /// Proxies that each append an address to `header`. With none, the header counts for nothing.
    pub trusted_hops: usize,
    pub header: Option<String>,
    /// The scheme that viewers use, where a proxy ends TLS.
    pub scheme: Option<String>,
}

impl Client {
    pub fn header(&self) -> &str {
        self.header.as_deref().unwrap_or("X-Forwarded-For")
    }
}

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
    pub keys: Vec<Key>,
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
    /// From [`crate::token::key_table`]. Without it, an ES256 key verifies more slowly.
    #[serde(default, skip_serializing_if = "is_default")]
    pub table: Option<String>,
}

impl Key {
    pub fn secret_id(&self) -> Option<&SecretId> {
        match &self.material {
            KeyMaterial::Hs256(id) => Some(id),
            KeyMaterial::Es256(_) => None,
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
    Hs256(SecretId),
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
        self.keys.insert(id.clone(), crate::text::to_base64(secret));
        id
    }

    pub fn get(&self, id: &SecretId) -> Option<Vec<u8>> {
        crate::text::from_base64(self.keys.get(id)?)
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }
}

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
