//! A compiled policy, and what can be asked of it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::PathBuf;

use catgate_core::config::{Bundle, Issuer, Mode, Route, Secrets};

use super::file::choose_cat_issuer;
use super::geo::LocalGeo;
use crate::Result;
use crate::files::to_json;
use crate::keys::KeyRing;
use crate::revocation::{Feed, Revocations};

/// A policy that has been checked and compiled.
#[derive(Clone)]
pub struct Policy {
    pub bundle: Bundle,
    pub secrets: Secrets,
    /// Entries for the key-value store: data too large for the bundle.
    pub data: BTreeMap<String, String>,
    pub feed: Feed,
    /// The origins that are folders, by the URL that the bundle gives each.
    pub origin_folders: BTreeMap<String, PathBuf>,
    /// What the simulator answers location look-ups from.
    pub local_geo: LocalGeo,
    /// One for each of the bundle's issuers.
    pub key_rings: Vec<KeyRing>,
    /// Each `title` that the file gives, by its route's name. The bundle has only those that the edge has a use for.
    pub route_titles: BTreeMap<String, String>,
    /// The issuers with `spanning_paths = "deny"`.
    pub denies_spanning_paths: Vec<String>,
    /// The policy file, and each file that it names.
    pub sources: Vec<PathBuf>,
    /// Things that work, and are probably not what was meant.
    pub warnings: Vec<String>,
}

impl Policy {
    /// The CAT issuer with this name, or the only one.
    pub fn issuer(&self, name: Option<&str>) -> Result<(&Issuer, &KeyRing)> {
        let index = choose_cat_issuer(&self.key_rings, name)?;
        Ok((&self.bundle.issuers[index], &self.key_rings[index]))
    }

    /// [`Self::data`] and the revocations as they stand, for a store that no publisher keeps fresh.
    pub fn entries(&self) -> Result<BTreeMap<String, String>> {
        Ok(Revocations::open(self)?.entries().into_iter().chain(self.data.clone()).collect())
    }

    /// The header that the trusted proxies would add for a viewer at this address, if the policy has any.
    pub fn forwarding_header(&self, viewer: IpAddr) -> Option<(String, String)> {
        let client = &self.bundle.client;
        let hops = vec![client.entry(viewer); client.trusted_hops];
        (!hops.is_empty()).then(|| (client.header().into(), hops.join(", ")))
    }

    /// A route's origin, where it is a folder.
    pub fn origin_folder(&self, route: &Route) -> Option<&PathBuf> {
        self.origin_folders.get(self.bundle.origin_of(Some(route))?.url)
    }

    /// The same policy, once it has stopped observing.
    pub fn enforcing(mut self) -> Self {
        self.bundle.mode = Mode::Enforce;
        self.bundle.routes.iter_mut().for_each(|route| route.mode = Mode::Enforce);
        self
    }

    pub fn bundle_json(&self) -> String {
        to_json(&self.bundle)
    }

    pub fn secrets_json(&self) -> String {
        to_json(&self.secrets)
    }
}

impl AsRef<Feed> for Policy {
    fn as_ref(&self) -> &Feed {
        &self.feed
    }
}
