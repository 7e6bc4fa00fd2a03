//! A folder as `catgate init` makes it, and an ordinary viewer's requests.

use std::sync::Arc;

use catgate_control::files::{self, Access};
use catgate_control::init::{POLICY_FILE, Project};
use catgate_control::keys::Key;
use catgate_control::mint::TokenSpec;
use catgate_control::policy::{Policy, PolicyFile};
use catgate_control::{input, time};
use catgate_core::BUNDLE_ENTRY;
use catgate_core::config::Algorithm;
use catgate_core::token::Encoding;

use crate::base::Result;
use crate::guest::{Call, Entries};

pub const SITE: &str = "https://cdn.example.com";
pub const GEO_SERVICE: &str = "https://geo.example.com";
pub const TITLE: &str = "/vod/title_12345/";
pub const SEGMENT: &str = "/vod/title_12345/1080p/seg_1042.m4s";

pub const VIEWER_HEADERS: [(&str, &str); 5] = [
    ("accept", "*/*"),
    ("accept-encoding", "gzip, deflate, br"),
    ("host", "cdn.example.com"),
    ("origin", "https://www.example.com"),
    (
        "user-agent",
        "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
    ),
];

pub const ORIGIN_HEADERS: [(&str, &str); 4] = [
    ("cache-control", "public, max-age=31536000"),
    ("content-type", "video/mp4"),
    ("etag", "\"9b2cf535f27731c974343645a3985328\""),
    ("last-modified", "Thu, 15 Jan 2026 00:00:00 GMT"),
];

/// One issuer with an ES256 key and an HS256 key, and the route `/vod/*/`.
pub struct Fixture {
    folder: tempfile::TempDir,
    pub policy: Policy,
    pub es256: Key,
    pub hs256: Key,
    pub now: i64,
    /// The bundle, the secrets and the data.
    pub store: Arc<Entries>,
}

impl Fixture {
    pub fn new() -> Result<Self> {
        Self::with("", &[])
    }

    /// `settings` go at the end of the policy, which is inside its route, and `files` go beside it.
    pub fn with(settings: &str, files: &[(&str, &str)]) -> Result<Self> {
        let (folder, now) = (tempfile::tempdir()?, time::now());
        let path =
            Project { origin: "https://origin.example.com".into(), ..Project::default() }.create(folder.path(), now)?;
        let ring = PolicyFile::read(&path)?.key_ring(None)?;
        let es256 = ring.signer(None, now)?;
        ring.add(vec![Key::generate("", Algorithm::Hs256)?], now)?;
        let hs256 = ring.signer(None, now)?;

        let text = format!("{}\n[[route]]\npath = \"/vod/*/\"\n{settings}\n", input::read_text(&path)?);
        for (name, content) in [(POLICY_FILE, text.as_str())].iter().chain(files) {
            files::replace(&folder.path().join(name), content, Access::Public)?;
        }
        let policy = Policy::load(&path)?;
        let configuration = [(BUNDLE_ENTRY.into(), policy.bundle_json()), ("secrets".into(), policy.secrets_json())];
        let store = policy.data.clone().into_iter().chain(configuration).map(|(name, value)| (name, value.into()));
        Ok(Self { folder, store: Arc::new(store.collect()), policy, es256, hs256, now })
    }

    pub fn path(&self, name: &str) -> std::path::PathBuf {
        self.folder.path().join(name)
    }

    /// The claims of `catgate token mint --path`, with an account, for an hour.
    pub fn spec(&self) -> Result<TokenSpec> {
        let bundle = &self.policy.bundle;
        Ok(TokenSpec {
            exp: Some(self.now + 3600),
            paths: vec![TITLE.into()],
            claims: vec![("acct".into(), "a_7f3c9e21d04b58a6".into())],
            ..TokenSpec::new(&bundle.issuers[0], &bundle.cdn_id, Encoding::Cwt, self.now)?
        })
    }

    /// A token for a new playback session.
    pub fn token(&self, key: &Key) -> Result<String> {
        Ok(self.spec()?.mint(key)?)
    }

    /// A browser asks for a segment, with the token in the path, and gets it.
    pub fn segment(&self, token: &str) -> Call {
        self.request(&format!("/cat/{token}{SEGMENT}"), &VIEWER_HEADERS, &ORIGIN_HEADERS, &[])
    }

    pub fn request(
        &self,
        target: &str,
        headers: &[(&str, &str)],
        origin_headers: &[(&str, &str)],
        body: &[u8],
    ) -> Call {
        let entries = [
            ("url", format!("{SITE}{target}").into()),
            ("headers", packed(headers)),
            ("origin_headers", packed(origin_headers)),
            ("origin_body", body.into()),
        ];
        Call { logged: r#""reason":"ok""#, ..self.call("serve", entries) }
    }

    pub fn call<const N: usize>(&self, export: &'static str, entries: [(&str, Vec<u8>); N]) -> Call {
        let request = Arc::new(entries.into_iter().map(|(name, value)| (name.into(), value)).collect());
        Call { export, now: self.now, store: Arc::clone(&self.store), request, status: 200, logged: "" }
    }
}

fn packed(headers: &[(&str, &str)]) -> Vec<u8> {
    let fields = headers.iter().flat_map(|&(name, value)| [name, value]);
    fields.flat_map(|field| (field.len() as u16).to_le_bytes().into_iter().chain(field.bytes())).collect()
}
