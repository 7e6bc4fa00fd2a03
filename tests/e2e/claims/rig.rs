//! An issuer with Akamai's labels, an HS256 key `mac` and a decryption key `aes`, in front of the native core.

use std::collections::BTreeMap;
use std::net::IpAddr;

use catgate_control::keys::Key;
use catgate_control::mint::{Encryption, TokenSpec};
use catgate_control::policy::Policy;
use catgate_control::{inspect, time};
use catgate_core::location::Location;
use catgate_core::{Edge, FetchError, Headers, Host, OriginRequest, Request, Response, StoreError, block_on, serve};
use catgate_tests::project::{Project, SEGMENT};
use serde_json::Value;

pub const HEADER: &str = "cta-common-access-token";

pub struct Rig {
    pub project: Project,
    pub policy: Policy,
    pub edge: Edge,
    /// Tokens are issued then, and live five minutes.
    pub start: i64,
    pub peer: Option<IpAddr>,
    /// With none, the look-up fails.
    pub location: Option<Location>,
    pub store: BTreeMap<String, String>,
    line: std::cell::RefCell<String>,
}

pub struct Answer {
    pub reason: String,
    pub headers: Headers,
    pub record: Value,
}

impl Rig {
    /// `settings` go on in the issuer's table.
    pub fn new(settings: &str) -> Self {
        let project = Project::with_origin("https://origin.example.com");
        project.run(&["keys", "new", "--alg", "hs256", "--kid", "mac"]).ok();
        project.run(&["keys", "new", "--alg", "es256", "--kid", "signer"]).ok();
        project.run(&["keys", "new", "--use", "decrypt", "--kid", "aes"]).ok();
        project.extend_policy(&format!("claim_labels = \"akamai\"\n{settings}"));
        let (policy, edge, peer) = (project.policy(), project.core(), Some([203, 0, 113, 7].into()));
        let (store, line) = Default::default();
        Self { project, policy, edge, start: time::now(), peer, location: None, store, line }
    }

    /// Runs the command, and takes up what it changed.
    pub fn run(&mut self, line: &str) {
        self.project.run(&line.split(' ').collect::<Vec<_>>()).ok();
        (self.policy, self.edge) = (self.project.policy(), self.project.core());
        self.store = self.policy.entries().unwrap();
    }

    pub fn spec(&self, claims: Value) -> TokenSpec {
        let claims = claims.as_object().unwrap().clone().into_iter().collect();
        TokenSpec { iat: self.start, exp: Some(self.start + 300), claims, ..self.project.spec(&self.policy) }
    }

    pub fn key(&self, kid: &str) -> Key {
        let ring = &self.policy.key_rings[0];
        ring.signer(Some(kid), 0).or_else(|_| ring.for_decryption().signer(Some(kid), 0)).unwrap()
    }

    /// For the sample title, with these claims besides.
    pub fn token(&self, claims: Value) -> String {
        self.spec(claims).danger_mint_unchecked(&self.key("signer")).unwrap()
    }

    /// With the claims that are named encrypted, or else the whole token.
    pub fn encrypted(&self, claims: Value, hidden: &[&str]) -> String {
        let hidden: Vec<_> = hidden.iter().map(ToString::to_string).collect();
        let encryption = Encryption { key: &self.key("aes"), is_whole: hidden.is_empty(), claims: &hidden };
        encryption.danger_mint_unchecked(&self.spec(claims), &self.key("signer")).unwrap()
    }

    pub fn claims_of(&self, token: &str) -> Value {
        inspect::inspect_under(&self.edge, token, self.start + 10).unwrap().claims.into()
    }

    pub fn request(&self, seconds: i64, token: &str, path: &str) -> Request {
        Request {
            id: "0".into(),
            now_ms: (self.start + seconds) * 1000,
            peer: self.peer,
            method: "GET".into(),
            url: format!("https://cdn.example.com{path}"),
            headers: Headers::from_iter([(HEADER, token)]),
        }
    }

    pub fn get(&self, seconds: i64, token: &str, path: &str) -> Answer {
        let headers = block_on(serve(Ok(&self.edge), &self.request(seconds, token, path), self)).headers;
        let record: Value = serde_json::from_str(&self.line.take()).unwrap();
        Answer { reason: record["reason"].as_str().unwrap().into(), headers, record }
    }

    pub fn reason(&self, token: &str) -> String {
        self.get(10, token, SEGMENT).reason
    }
}

impl Host for Rig {
    type Body = Vec<u8>;

    async fn fetch(&self, _: &OriginRequest) -> Result<Response<Vec<u8>>, FetchError> {
        Ok(Response { status: 200, headers: Headers::default(), body: Vec::new() })
    }

    async fn read_body(&self, body: Vec<u8>, _: usize) -> Result<Vec<u8>, FetchError> {
        Ok(body)
    }

    async fn data(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.store.get(key).cloned().map(String::into_bytes))
    }

    async fn locate(&self, _: IpAddr) -> Option<Location> {
        self.location.clone()
    }

    fn log(&self, line: &str) {
        self.line.replace(line.into());
    }
}

pub fn london() -> Location {
    Location { country: Some("GB".into()), latitude: Some(51.5074), longitude: Some(-0.1278), ..Location::default() }
}
