//! The world around one file of cases: its policy with throwaway keys, an origin and a geo service.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;
use std::sync::{Arc, Mutex};

use catgate_control::cases::Suite;
use catgate_control::keys::Key;
use catgate_control::policy::{Policy, PolicyFile};
use catgate_control::random;
use catgate_core::config::Algorithm;
use catgate_core::location::Location;
use catgate_core::text::to_base64;
use catgate_core::url::UrlParts;
use serde_json::json;

use super::http::{Canned, Http};
use crate::origin::{Origin, response};

pub struct Stage {
    pub folder: tempfile::TempDir,
    pub origin: Origin,
    pub locations: BTreeMap<IpAddr, Location>,
    geo_service: Origin,
    canned: Arc<Mutex<BTreeMap<String, Canned>>>,
}

impl Stage {
    pub fn new(suite: &Suite<Http>) -> Self {
        let canned = Arc::<Mutex<BTreeMap<String, Canned>>>::default();
        let answers = Arc::clone(&canned);
        let origin = Origin::new(move |asked| {
            let path = asked.target.split('?').next().unwrap_or_default();
            answers.lock().unwrap().get(path).cloned().unwrap_or_default().answer(asked)
        });

        let locations: BTreeMap<_, _> =
            suite.cases.iter().filter_map(|case| Some((case.ip, case.location.clone()?))).collect();
        for case in &suite.cases {
            assert_eq!(locations.get(&case.ip), case.location.as_ref(), "{}: an address has one location", case.name);
        }
        let known = locations.clone();
        let geo_service = Origin::new(move |asked| {
            let address = asked.target.rsplit('/').next().and_then(|address| address.parse().ok());
            let location = address.and_then(|address| known.get(&address)).cloned().unwrap_or_default();
            response(200, &[("content-type", "application/json")], json!(location).to_string())
        });
        Self { folder: tempfile::tempdir().unwrap(), origin, locations, geo_service, canned }
    }

    pub fn set_responses(&self, responses: &BTreeMap<String, Canned>) {
        self.canned.lock().unwrap().clone_from(responses);
    }

    /// Loads a copy of the policy that points at loopback. Any key file that it names and that is absent is made.
    pub fn policy(&self, path: &Path) -> Policy {
        let folder = self.folder.path();
        for file in path.parent().unwrap().read_dir().unwrap().flatten().filter(|entry| entry.path().is_file()) {
            std::fs::copy(file.path(), folder.join(file.file_name())).unwrap();
        }
        let mut policy: toml::Table = std::fs::read_to_string(path).unwrap().parse().unwrap();
        move_to(&mut policy["origin"], &self.origin);
        for (_, origin) in policy.get_mut("origins").and_then(toml::Value::as_table_mut).into_iter().flatten() {
            move_to(&mut origin["url"], &self.origin);
        }
        if let Some(service) = policy.get_mut("geo").and_then(|geo| geo.get_mut("service")) {
            move_to(service, &self.geo_service);
        }

        let copy = folder.join(path.file_name().unwrap());
        std::fs::write(&copy, policy.to_string()).unwrap();

        let absent = |name: Option<&toml::Value>| Some(folder.join(name?.as_str()?)).filter(|path| !path.exists());
        for (index, issuer) in policy["issuer"].as_array().unwrap().iter().enumerate() {
            if absent(issuer.get("keys")).is_some() {
                let ring = PolicyFile::read(&copy).unwrap().key_ring(issuer["name"].as_str()).unwrap();
                ring.add(vec![Key::generate(&format!("unused-{index}"), Algorithm::Es256).unwrap()], 0).unwrap();
            }
        }
        if let Some(path) = absent(policy.get("edge_keys")) {
            let keys = ["watermark", "renewal"]
                .map(|kind| json!({ "kty": "oct", "kid": kind, "use": kind, "k": to_base64(random::<32>().unwrap()) }));
            std::fs::write(path, json!({ "keys": keys }).to_string()).unwrap();
        }
        if let Some(path) = absent(policy.get("origin_auth").and_then(|auth| auth.get("secret_file"))) {
            std::fs::write(path, "the test origin's secret").unwrap();
        }
        Policy::load(&copy).unwrap_or_else(|error| panic!("{}: {}", path.display(), error.to_line()))
    }
}

/// Changes the site of a URL, and keeps its path.
fn move_to(url: &mut toml::Value, server: &Origin) {
    let path = UrlParts::split(url.as_str().unwrap()).expect("a policy in the table names URLs").target;
    *url = format!("{}{path}", server.url()).into();
}
