//! What an operator would have set up on Spin.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use catgate_control::Result;
use catgate_control::policy::{LocalGeo, Policy};
use http::Uri;

use crate::geo::Geo;

const SIMULATED_GEO: &str = "http://geo.catgate.invalid";

#[derive(Clone, Default)]
pub struct Deployment {
    /// The default key-value store.
    pub store: HashMap<String, String>,
    /// What the component has added to it.
    pub(crate) written: Arc<Mutex<HashMap<String, Vec<u8>>>>,
    /// Makes every read of the store fail.
    pub store_is_down: bool,
    pub variables: HashMap<String, String>,
    pub allowed_outbound_hosts: Vec<Uri>,
    /// The folder that stands in for an origin.
    pub origin_folder: Option<PathBuf>,
    /// Where the component looks up addresses.
    pub(crate) geo_url: String,
    /// What answers those look-ups, in place of a real service.
    pub(crate) geo: Option<Arc<Geo>>,
    /// Files and folders that it never serves, as canonical paths.
    pub(crate) hidden: Vec<PathBuf>,
}

impl Deployment {
    pub fn of(policy: &Policy) -> Result<Self> {
        // Spin has no look-up of its own, so the simulator plays a geo service where the policy names none.
        let mut bundle = policy.bundle.clone();
        let geo_url = bundle.geo.get_or_insert_with(|| LocalGeo::service(SIMULATED_GEO)).url.clone();
        let answers_geo = geo_url == SIMULATED_GEO || !policy.local_geo.is_empty();
        let bundle = serde_json::to_string(&bundle).map_err(crate::failure)?;
        Ok(Self {
            store: policy.entries()?.into_iter().chain([(catgate_core::BUNDLE_ENTRY.into(), bundle)]).collect(),
            geo: answers_geo.then(|| Geo::open(&policy.local_geo).map(Arc::new)).transpose()?,
            written: Arc::default(),
            store_is_down: false,
            variables: HashMap::from([("secrets".into(), policy.secrets_json())]),
            allowed_outbound_hosts: policy
                .outbound_sites()
                .iter()
                .chain([&geo_url])
                .filter_map(|site| site.parse().ok())
                .collect(),
            origin_folder: policy.origin_folder.clone(),
            // With `origin = "."`, the keys sit among the media.
            hidden: (policy
                .sources
                .iter()
                .chain([&policy.feed.file])
                .chain(policy.key_rings.iter().map(|ring| &ring.private)))
            .filter_map(|path| path.canonicalize().ok())
            .collect(),
            geo_url,
        })
    }
}
