//! What an operator would have set up on Spin.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use catgate_control::policy::{LocalGeo, Policy, choose_key_tables};
use catgate_control::revocation::spare_folder;
use catgate_control::{Result, files};
use catgate_core::BUNDLE_ENTRY;
use catgate_core::config::Bundle;
use http::Uri;

use crate::geo::Geo;

const SIMULATED_GEO: &str = "http://geo.catgate.invalid";

#[derive(Clone, Default)]
pub struct Deployment {
    /// The default key-value store.
    pub store: HashMap<String, String>,
    /// The `bundle` entry before the simulator put its geo service in.
    pub(crate) published_bundle: String,
    /// What the component has added to it.
    pub(crate) written: Arc<Mutex<HashMap<String, Vec<u8>>>>,
    /// Makes every read of the store fail.
    pub store_is_down: bool,
    pub variables: HashMap<String, String>,
    pub allowed_outbound_hosts: Vec<Uri>,
    /// The folders that stand in for origins, by URL.
    pub origin_folders: BTreeMap<String, PathBuf>,
    /// Whether any request may be only observed, and so be for one viewer alone.
    pub(crate) observes: bool,
    /// Where the component looks up addresses.
    pub(crate) geo_url: String,
    /// What answers those look-ups, in place of a real service.
    pub(crate) geo: Option<Arc<Geo>>,
    /// Files and folders that it never serves, as canonical paths.
    pub(crate) hidden: Vec<PathBuf>,
}

impl Deployment {
    pub fn of(policy: &Policy) -> Result<Self> {
        let mut deployment = Self::without_revocations(policy)?;
        deployment.store.extend(policy.entries()?);
        Ok(deployment)
    }

    pub(crate) fn without_revocations(policy: &Policy) -> Result<Self> {
        let answers_geo = policy.bundle.geo.is_none() || !policy.local_geo.is_empty();
        // With `origin = "."`, the keys sit among the media. Some of these are made only later.
        let private = policy.sources.first().map(|path| files::folder_of(path).join("private"));
        let hidden = (policy.sources.iter().chain(policy.key_rings.iter().map(|ring| &ring.private)).cloned())
            .chain([policy.feed.file.clone(), spare_folder(&policy.feed.file)])
            .chain(private)
            .filter_map(|path| files::canonical(&path));
        let mut deployment = Self {
            store: policy.data.clone().into_iter().collect(),
            geo: answers_geo.then(|| Geo::open(&policy.local_geo).map(Arc::new)).transpose()?,
            origin_folders: policy.origin_folders.clone(),
            hidden: hidden.collect(),
            ..Self::default()
        };
        deployment.publish(vec![(BUNDLE_ENTRY.into(), policy.bundle_json())], Some(policy.secrets_json()));
        if policy.bundle.outlives_store {
            deployment
                .variables
                .extend(deployment.store.get(BUNDLE_ENTRY).map(|entry| (BUNDLE_ENTRY.into(), entry.clone())));
        }
        Ok(deployment)
    }

    pub(crate) fn publish(&mut self, entries: Vec<(String, String)>, secrets: Option<String>) {
        self.variables.extend(secrets.map(|secrets| ("secrets".into(), secrets)));
        for (key, value) in entries {
            let value = if key == BUNDLE_ENTRY { self.set_up_for(value) } else { value };
            self.store.insert(key, value);
        }
    }

    pub(crate) fn as_published(&self, key: &str) -> Option<&String> {
        if key == BUNDLE_ENTRY { Some(&self.published_bundle) } else { self.store.get(key) }
    }

    /// Lets the edge reach the sites of each release in a `bundle` entry, and returns the entry for it to read.
    fn set_up_for(&mut self, entry: String) -> String {
        self.allowed_outbound_hosts.clear();
        self.observes = false;
        let mut lines: Vec<_> = entry.lines().map(String::from).collect();
        // The newest comes first, and has the last word.
        for line in lines.iter_mut().rev() {
            let Ok(mut bundle) = serde_json::from_str::<Bundle>(line) else { continue };
            // Spin has no look-up of its own, so the simulator plays a geo service where the policy names none.
            self.geo_url = bundle.geo.get_or_insert_with(|| LocalGeo::service(SIMULATED_GEO)).url.clone();
            let urls = bundle.upstreams().map(|origin| origin.url).chain([self.geo_url.as_str()]);
            self.allowed_outbound_hosts.extend(urls.filter_map(|url| url.parse().ok()));
            self.observes |= bundle.observes();
            choose_key_tables(&mut bundle, |_, key| key.table.is_some());
            *line = serde_json::to_string(&bundle).unwrap_or_default();
        }
        self.published_bundle = entry;
        lines.join("\n")
    }
}
