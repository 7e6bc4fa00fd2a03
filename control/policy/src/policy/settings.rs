//! The policy file as written: plain data. `docs/reference/settings.md` describes each key.

use std::collections::BTreeMap;
use std::num::NonZeroU64;

use catgate_core::config::{
    Action, Bias, Delivery, Fallback, Handover, Mode, PathSyntax, Requirement, Rule, TokenFormat,
};
use serde::Deserialize;
use toml::Spanned;

use super::either::Either;

pub(super) type Text = Spanned<String>;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    #[serde(rename = "version")]
    _version: i64,
    pub cdn_id: Text,
    pub origin: Option<Text>,
    pub origin_auth: Option<OriginAuth>,
    #[serde(default)]
    pub origins: BTreeMap<Text, Origin>,
    pub shield: Option<Shield>,
    #[serde(default)]
    pub mode: Mode,
    #[serde(default)]
    pub danger_observe_opens_private_origins: bool,
    pub edge_keys: Option<Text>,
    #[serde(default)]
    pub token: Token,
    pub client: Option<Spanned<Client>>,
    pub cors: Option<Cors>,
    #[serde(default)]
    pub manifests: Manifests,
    pub renewal: Option<Spanned<Renewal>>,
    #[serde(default)]
    pub geo: Geo,
    #[serde(default)]
    pub revocation: Revocation,
    #[serde(default)]
    pub store: Store,
    #[serde(default)]
    pub issuer: Vec<Issuer>,
    #[serde(default)]
    pub route: Vec<Route>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OriginAuth {
    pub header: Text,
    pub secret_file: Text,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Shield {
    pub site: Text,
    pub secret_file: Text,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Origin {
    pub url: Text,
    pub auth: Option<OriginAuth>,
    pub query_file: Option<Text>,
    pub sigv4: Option<SigV4>,
    #[serde(default)]
    pub keep_query: Vec<Text>,
    pub standby: Option<Text>,
    pub standby_after_ms: Option<Spanned<u32>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SigV4 {
    pub region: Text,
    pub service: Option<Text>,
    pub credentials_file: Text,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Token {
    pub path: Option<Vec<Text>>,
    pub query: Option<Vec<Text>>,
    pub header: Option<Vec<Text>>,
    pub cookie: Option<Vec<Text>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Client {
    #[serde(default)]
    pub trusted_hops: u8,
    pub header: Option<Text>,
    pub scheme: Option<Text>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Issuer {
    pub name: Text,
    #[serde(default)]
    pub format: TokenFormat,
    pub parameter: Option<Text>,
    pub expires_parameter: Option<Text>,
    pub cookie: Option<Text>,
    pub algorithm: Option<Text>,
    pub salt_file: Option<Text>,
    pub template: Option<Text>,
    pub grants: Option<Spanned<Vec<Text>>>,
    pub claims: Option<Spanned<BTreeMap<Text, Text>>>,
    pub renew: Option<Spanned<bool>>,
    pub keys: Text,
    pub private_keys: Option<Text>,
    pub audience: Option<Text>,
    pub require: Option<Vec<Requirement>>,
    pub max_lifetime: Option<Spanned<u32>>,
    pub clock_skew: Option<Spanned<u32>>,
    #[serde(default)]
    pub paths: PathSyntax,
    #[serde(default)]
    pub kid_optional: bool,
    #[serde(default)]
    pub key_tables: bool,
    pub spanning_paths: Option<Fallback>,
    pub claim_labels: Option<Spanned<Either<String, catgate_core::config::ClaimLabels>>>,
    #[serde(default)]
    pub unsigned_encrypted: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Cors {
    pub origins: Vec<Text>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Manifests {
    pub rewrite: Option<bool>,
    pub token_hosts: Vec<Text>,
    pub handover: Option<Handover>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Renewal {
    pub by: Option<Vec<Delivery>>,
    pub lifetime: Option<Spanned<u32>>,
    pub window: Option<Spanned<u32>>,
    pub ceiling: Option<Spanned<u32>>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Geo {
    pub service: Option<Text>,
    pub auth: Option<OriginAuth>,
    pub timeout_ms: Option<Spanned<u32>>,
    pub cache_seconds: Option<Spanned<u32>>,
    pub cache_entries: Option<Spanned<u32>>,
    pub always_use_service: bool,
    pub databases: Vec<Text>,
    #[serde(rename = "override")]
    pub overrides: Vec<Override>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Override {
    pub ip: Text,
    pub country: Option<Text>,
    pub registered_country: Option<Text>,
    pub asn: Option<u32>,
    pub network: Option<Text>,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Revocation {
    pub file: Option<Text>,
    pub max_age: Option<Spanned<u32>>,
    pub on_stale: Option<Fallback>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Store {
    pub use_deployed_bundle: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Route {
    pub path: Text,
    pub host: Option<Text>,
    pub origin: Option<Text>,
    pub mode: Option<Mode>,
    #[serde(default)]
    pub public: bool,
    pub title: Option<Text>,
    pub watermark: Option<Either<bool, Watermark>>,
    pub rights: Option<Text>,
    #[serde(default)]
    pub monetization: Vec<String>,
    pub platform: Option<String>,
    pub vpn: Option<Either<Action, Networks>>,
    #[serde(default)]
    pub on_unknown: Fallback,
    #[serde(default)]
    pub on_outage: Fallback,
    #[serde(default)]
    pub heights: BTreeMap<Text, u32>,
    pub report_only: Option<Either<bool, Vec<Rule>>>,
}

/// The other ways of hiding follow `vpn` unless they are set. A privacy relay does not.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Networks {
    pub vpn: Action,
    pub tor: Option<Action>,
    pub hosting: Option<Action>,
    pub proxy: Option<Action>,
    pub relay: Action,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Watermark {
    pub segments: Spanned<Either<String, Vec<Either<String, Segment>>>>,
    pub a: Text,
    pub b: Text,
    #[serde(default)]
    pub unmarked: Vec<Text>,
    #[serde(default)]
    pub first_number: i64,
    #[serde(default)]
    pub sidecar: bool,
    pub identity: Option<String>,
    #[serde(default)]
    pub bias: Bias,
    #[serde(default)]
    pub keep_query: Vec<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Segment {
    pub name: String,
    pub first: Option<i64>,
    pub step: Option<NonZeroU64>,
    pub timescale: Option<NonZeroU64>,
    #[serde(default)]
    pub nearest: bool,
}
