//! What an operator would have set up on Spin.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use catgate_control::policy::Policy;
use http::Uri;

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
    /// Files and folders that it never serves, as canonical paths.
    pub(crate) hidden: Vec<PathBuf>,
}

impl From<&Policy> for Deployment {
    fn from(policy: &Policy) -> Self {
        Self {
            store: policy
                .data
                .clone()
                .into_iter()
                .chain([(catgate_core::BUNDLE_ENTRY.into(), policy.bundle_json())])
                .collect(),
            written: Arc::default(),
            store_is_down: false,
            variables: HashMap::from([("secrets".into(), policy.secrets_json())]),
            allowed_outbound_hosts: policy.outbound_sites().iter().filter_map(|site| site.parse().ok()).collect(),
            origin_folder: policy.origin_folder.clone(),
            // With `origin = "."`, the keys sit among the media.
            hidden: (policy.sources.iter().chain(policy.key_rings.iter().map(|ring| &ring.private)))
                .filter_map(|path| path.canonicalize().ok())
                .collect(),
        }
    }
}
