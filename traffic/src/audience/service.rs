//! What a streaming service publishes, and its viewers' tokens.

use catgate_core::BUNDLE_ENTRY;
use catgate_core::config::{Rights, Secrets, Window};
use catgate_core::revocation::{HEAD_ENTRY, Kind, Scope, Snapshot};
use catgate_core::text::to_base64;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;

use super::START_MS;

/// The HS256 key of every token.
pub const SECRET: &[u8] = b"a made-up key for made-up viewers";
const DAY: i64 = 86_400;

pub struct Service {
    pub bundle: Value,
    pub rights: Vec<(String, String)>,
}

/// Viewer number N has the playback session `sN` and the account `aN`, and watches the title `tN`.
pub struct Viewer {
    pub token: String,
    pub path: String,
}

impl Service {
    /// Each title may play anywhere until `last_second`.
    pub fn new(titles: usize, last_second: Option<i64>) -> Self {
        let window = Window { territories: Window::WORLD.into(), from: None, to: last_second };
        let titles: Vec<_> = (0..titles).map(|number| (format!("t{number}"), vec![window.clone()])).collect();
        let (named, rights) = Rights::shard("catalogue", &titles);
        let key = json!({ "kid": "k", "material": { "hs256": Secrets::default().insert(SECRET) } });
        let issuer = json!({ "name": "us", "audience": "cdn", "require": [], "max_lifetime": DAY, "clock_skew": 0, "keys": [key] });
        let route = json!({ "path": "/vod/*/", "title": "{1}", "rights": named });
        let bundle = json!({ "v": 1, "cdn_id": "cdn", "origin": "https://origin.invalid", "issuers": [issuer], "routes": [route] });
        Self { bundle, rights }
    }

    pub fn entries(&self) -> Vec<(String, String)> {
        self.rights.iter().cloned().chain([(BUNDLE_ENTRY.into(), self.bundle.to_string())]).collect()
    }

    pub fn secrets() -> String {
        let mut secrets = Secrets::default();
        secrets.insert(SECRET);
        json!(secrets).to_string()
    }

    pub fn snapshot(sequence: u64, ids: &[(Kind, String)]) -> Snapshot {
        let scope = Scope::default();
        Snapshot::new(sequence, ids.iter().map(|(kind, id)| (*kind, id.as_str(), vec![&scope])))
    }

    /// The entries of a snapshot that is stamped at `now_ms`, and stays fresh for a day.
    pub fn revocations(snapshot: Snapshot, now_ms: i64) -> impl Iterator<Item = (String, String)> {
        let head = (HEAD_ENTRY.into(), snapshot.head(Some(now_ms / 1000 + DAY)));
        snapshot.shards.into_iter().chain([head])
    }
}

impl Viewer {
    pub fn new(number: usize) -> Self {
        let (sub, acct, title) = (format!("s{number}"), format!("a{number}"), format!("/vod/t{number}/"));
        let claims = json!({ "iss": "us", "sub": sub, "acct": acct, "exp": START_MS / 1000 + DAY, "paths": [title] });
        let parts = [json!({ "alg": "HS256", "typ": "CATv1", "kid": "k" }), claims];
        let signed = parts.map(|part| to_base64(part.to_string())).join(".");
        let tag = Hmac::<Sha256>::new_from_slice(SECRET).map(|mac| mac.chain_update(&signed).finalize().into_bytes());
        Self { token: format!("{signed}.{}", tag.map(to_base64).unwrap_or_default()), path: title + "1.m4s" }
    }
}
