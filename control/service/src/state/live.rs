//! Following edits to the policy, and keeping the last good version.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use catgate_control::geo::Geo;
use catgate_control::keys::KeyRing;
use catgate_control::policy::{Policy, Sources};
use catgate_control::reach::{Atlas, Reach};
use catgate_control::{Error, Result};
use catgate_core::Edge;
use catgate_core::config::{Bundle, Client, Fallback, Issuer, Route};
use sha2::{Digest, Sha256};

use super::geo_line::GeoLine;
use crate::base::{ApiError, ApiResult, Settings, lock};

pub(crate) struct Live {
    pub path: PathBuf,
    /// The files of the last attempt to load, and why it failed if it did.
    attempt: Mutex<(Sources, Option<String>)>,
    current: Mutex<Arc<Loaded>>,
}

/// One version of the policy.
pub(crate) struct Loaded {
    pub policy: Arc<Policy>,
    pub issuer: Issuer,
    pub ring: KeyRing,
    /// Where the policy has databases or overrides.
    pub geo: Option<Geo>,
    pub geo_line: GeoLine,
    pub atlas: Atlas,
    /// The core, with the service's own carriers and proxies.
    pub edge: Edge,
    fingerprint: OnceLock<String>,
}

impl Live {
    pub fn load(path: &Path, settings: &Settings) -> Result<Self> {
        let mut sources = Sources::default();
        let loaded = Loaded::read(path, &mut sources, settings)?;
        loaded.warnings().for_each(|warning| (settings.notice)(&format!("warning: {warning}")));
        Ok(Self { path: path.to_owned(), attempt: Mutex::new((sources, None)), current: Mutex::new(Arc::new(loaded)) })
    }

    pub fn current(&self) -> Arc<Loaded> {
        Arc::clone(&lock(&self.current))
    }

    pub fn is_broken(&self) -> bool {
        lock(&self.attempt).1.is_some()
    }

    /// Fails for as long as the files are broken.
    pub fn reload(&self, settings: &Settings) -> Result<()> {
        let (sources, fault) = &mut *lock(&self.attempt);
        if sources.have_changed() {
            *sources = Sources::default();
            let loaded = Loaded::read(&self.path, sources, settings);
            *fault = loaded.map(|loaded| *lock(&self.current) = Arc::new(loaded)).err().map(|error| error.to_line());
        }
        fault.as_ref().map_or(Ok(()), |fault| Err(Error::new(format!("keeping the last good version: {fault}"))))
    }
}

impl Loaded {
    fn read(path: &Path, sources: &mut Sources, settings: &Settings) -> Result<Self> {
        let policy = Policy::load_noting(path, sources)?;
        let (issuer, ring) = policy.issuer(settings.issuer.as_deref())?;
        let geo = (!policy.local_geo.is_empty()).then(|| Geo::open(&policy.local_geo)).transpose()?;

        let client = Client { trusted_hops: settings.trusted_hops.into(), ..Client::default() };
        let mut bundle = Bundle { client, ..policy.bundle.clone() };
        // The service reads the journal itself, so there is no feed to go stale.
        bundle.revocation.on_stale = Fallback::Allow;
        bundle.carriers.header.push("Authorization".into());
        bundle.geo = bundle.geo.filter(|_| geo.is_none());
        let json = serde_json::to_string(&bundle).ok();
        let edge = Edge::load(json.as_deref(), Some(&policy.secrets_json()), |_| None);
        let (issuer, ring, policy) = (issuer.clone(), ring.clone(), Arc::new(policy));
        let atlas = Atlas::new(Arc::clone(&policy));
        let edge = edge.map_err(|cause| Error::new(cause.0))?;
        Ok(Self { edge, atlas, geo, geo_line: GeoLine::default(), issuer, ring, policy, fingerprint: OnceLock::new() })
    }

    /// It is the same on replicas whose files agree, whatever keys the database has.
    pub fn fingerprint(&self) -> &str {
        self.fingerprint.get_or_init(|| {
            let mut bundle = self.policy.bundle.clone();
            for issuer in bundle.issuers.iter_mut().filter(|issuer| issuer.name == self.issuer.name) {
                (issuer.keys, issuer.decryption_keys) = Default::default();
            }
            hex::encode(&Sha256::digest(serde_json::json!([bundle, self.policy.data]).to_string())[..6])
        })
    }

    pub fn reach(&self, paths: &[String]) -> ApiResult<Reach<'_>> {
        self.atlas.reach(paths, self.issuer.paths).map_err(|error| ApiError::bad_request(error.to_line()))
    }

    /// The routes on which each playback session has a watermark of its own.
    pub fn marked_by_session(&self) -> impl Iterator<Item = &Route> {
        (self.policy.bundle.routes.iter())
            .filter(|route| route.watermark.as_ref().is_some_and(|watermark| watermark.identity == "sub"))
    }

    fn warnings(&self) -> impl Iterator<Item = String> {
        self.policy.warnings.iter().cloned().chain(self.marked_by_session().map(|route| {
            let path = route.path.as_str();
            format!(r#"on `{path}` a new playback session gets a new pattern: set the watermark's `identity = "mark"`"#)
        }))
    }
}
