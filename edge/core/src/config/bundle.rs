//! The compiled policy and its secrets: what the edge reads in place of TOML and key sets.
//!
//! Both are stored formats. A new field needs a default and is left out when unused, so that old bundles open.
//! Unknown fields are errors, so that an old edge never ignores a new rule.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::client::Client;
use super::defaults::is_default;
use super::geo::GeoService;
use super::issuer::Issuer;
use super::keys::{Key, OriginAuth, SecretId};
use super::origin::{Origin, Shield, Upstream};
use super::players::{Carriers, Cors, Manifests, Renewal};
use super::route::{Fallback, Mode, Route};
use crate::base::url::decode;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bundle {
    pub v: u32,
    pub cdn_id: String,
    /// Scheme, host and any base path, with no trailing slash. Empty where every route names its origin.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub origin: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub origin_auth: Option<OriginAuth>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub origins: Vec<Origin>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub shield: Option<Shield>,
    /// For a request that is on no route. Each route has its own.
    #[serde(default, skip_serializing_if = "is_default")]
    pub mode: Mode,
    /// While observing, a request that would be refused is sent with the origin's credential all the same.
    #[serde(default, skip_serializing_if = "is_default")]
    pub opens_private_origins: bool,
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
    /// Whether this bundle, if deployed with the module, may be used while the store fails.
    #[serde(default, skip_serializing_if = "is_default")]
    pub outlives_store: bool,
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
        let of_issuers = self.issuers.iter().flat_map(|issuer| issuer.keys.iter().chain(&issuer.decryption_keys));
        let keys = of_issuers
            .chain(&self.watermark_keys)
            .chain(&self.pattern_keys)
            .chain(&self.renewal_keys)
            .filter_map(Key::secret_id)
            .chain(self.issuers.iter().filter_map(|issuer| issuer.foreign.as_ref()?.salt.as_ref()));
        let auths = self.origin_auth.iter().chain(self.geo.iter().flat_map(|geo| &geo.auth));
        let of_origins = self.origins.iter().flat_map(Origin::secret_ids);
        keys.chain(auths.map(|auth| &auth.secret))
            .chain(of_origins)
            .chain(self.shield.iter().map(|shield| &shield.secret))
    }

    pub fn observes(&self) -> bool {
        self.mode == Mode::Observe || self.routes.iter().any(|route| route.mode == Mode::Observe)
    }

    /// Every origin, standbys too.
    pub fn upstreams(&self) -> impl Iterator<Item = Upstream<'_>> {
        self.default_origin().into_iter().chain(self.origins.iter().map(Upstream::from))
    }

    /// Where a route's files are. Off the routes it is the default origin, or else the one that all of them name.
    pub fn origin_of(&self, route: Option<&Route>) -> Option<Upstream<'_>> {
        let named_by_all = || {
            let name = self.routes.first()?.origin.as_deref()?;
            self.named_origin(name).filter(|_| self.routes.iter().all(|route| route.origin.as_deref() == Some(name)))
        };
        match route.and_then(|route| route.origin.as_deref()) {
            Some(name) => self.named_origin(name),
            None => self.default_origin().or_else(named_by_all),
        }
    }

    /// The origin to turn to when this one fails, and how long to wait before that.
    pub fn standby_of(&self, origin: Upstream) -> Option<(Upstream<'_>, Duration)> {
        let standby = origin.named?.standby.as_ref()?;
        Some((self.named_origin(&standby.origin)?, Duration::from_millis(standby.after_ms.into())))
    }

    /// A route's origin, and its standby.
    pub fn servers_of(&self, route: Option<&Route>) -> impl Iterator<Item = Upstream<'_>> + use<'_> {
        let origin = self.origin_of(route);
        origin.into_iter().chain(origin.and_then(|origin| Some(self.standby_of(origin)?.0)))
    }

    /// Whether one path names one file on both routes.
    pub fn share_files(&self, one: Option<&Route>, other: Option<&Route>) -> bool {
        self.servers_of(one).any(|ours| {
            self.servers_of(other).any(|theirs| decode(ours.place()).eq_ignore_ascii_case(&decode(theirs.place())))
        })
    }

    /// Whether `route` has a say in a request to `host` that is on `matched`. The viewer chooses the host, so a route of
    /// another host has one too, if it guards the same files.
    pub(crate) fn bears_on(&self, route: &Route, host: &str, matched: Option<&Route>) -> bool {
        route.is_on(host) || self.share_files(Some(route), matched)
    }

    fn default_origin(&self) -> Option<Upstream<'_>> {
        (!self.origin.is_empty()).then_some(Upstream {
            url: &self.origin,
            auth: self.origin_auth.as_ref(),
            named: None,
        })
    }

    fn named_origin(&self, name: &str) -> Option<Upstream<'_>> {
        self.origins.iter().find(|origin| origin.name == name).map(Upstream::from)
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
