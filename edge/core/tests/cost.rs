//! Nothing that saves time may change a verdict, and no request may take too much of it.

#![cfg(test)]

use std::cell::RefCell;

use catgate_core::revocation::{Kind, Scope, Snapshot};
use catgate_core::text::to_base64;
use catgate_core::token::key_table;
use catgate_core::{
    Edge, FetchError, Headers, Host, OriginRequest, Request, Response, StoreError, block_on, explain, serve,
};
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, SigningKey};
use serde_json::{Value, json};

const NOW: i64 = 1_800_000_000;

fn private(seed: u8) -> SigningKey {
    SigningKey::from_slice(&[seed; 32]).unwrap()
}

fn key(kid: &str, seed: u8) -> Value {
    let point = to_base64(private(seed).verifying_key().to_sec1_point(false));
    json!({ "kid": kid, "table": key_table(&point), "material": { "es256": point }, "nbf": seed, "exp": NOW + 200 })
}

fn issuer(name: &str, keys: Vec<Value>) -> Value {
    json!({ "name": name, "audience": "cdn", "require": [], "max_lifetime": 1000, "clock_skew": 0, "keys": keys })
}

fn bundle(issuers: Vec<Value>) -> Value {
    json!({ "v": 1, "cdn_id": "cdn", "origin": "https://origin.example.com", "issuers": issuers })
}

fn edge(key: Value) -> Edge {
    Edge::load(Some(&bundle(vec![issuer("us", vec![key])]).to_string()), None, |_| None).unwrap()
}

fn token(sub: &str, seconds: i64, paths: &[&str]) -> String {
    let claims = json!({ "iss": "us", "sub": sub, "exp": NOW + seconds, "paths": paths });
    let [header, claims] =
        [json!({ "alg": "ES256", "typ": "CATv1", "kid": "k" }), claims].map(|part| to_base64(part.to_string()));
    let signed = format!("{header}.{claims}");
    format!("{signed}.{}", to_base64(Signer::<Signature>::sign(&private(1), signed.as_bytes()).to_bytes()))
}

#[derive(Default)]
struct World {
    revocations: Option<String>,
    line: RefCell<String>,
}

impl World {
    /// Serving and explaining must agree on it.
    fn reason(&self, edge: &Edge, seconds: i64, path: &str, tokens: &[String]) -> String {
        let request = Request {
            id: String::new(),
            now_ms: (NOW + seconds) * 1000,
            peer: None,
            method: "GET".into(),
            url: format!("https://cdn.example.com{path}"),
            headers: tokens.iter().map(|token| ("cta-common-access-token", token)).collect(),
        };
        block_on(serve(Ok(edge), &request, self));
        let reason = block_on(explain(Ok(edge), &request, self)).record.reason.to_string();
        assert_eq!(serde_json::from_str::<Value>(&self.line.borrow()).unwrap()["reason"], reason);
        reason
    }
}

impl Host for World {
    type Body = ();

    async fn fetch(&self, _: &OriginRequest) -> Result<Response<()>, FetchError> {
        Ok(Response { status: 200, headers: Headers::default(), body: () })
    }

    async fn read_body(&self, (): (), _: usize) -> Result<Vec<u8>, FetchError> {
        Ok(Vec::new())
    }

    async fn data(&self, _: &str) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.revocations.clone().map(Vec::from))
    }

    fn log(&self, line: &str) {
        self.line.replace(line.into());
    }
}

#[test]
fn a_token_seen_before_is_still_held_to_everything_but_its_signature() {
    let (world, first, tokens) = (World::default(), edge(key("k", 1)), [token("viewer", 100, &["/a/"])]);
    assert_eq!(world.reason(&first, 0, "/a/1", &tokens), "ok");
    assert_eq!(world.reason(&first, 0, "/b/1", &tokens), "path");
    assert_eq!(world.reason(&first, 100, "/a/1", &tokens), "expired");
    assert_eq!(world.reason(&first, 200, "/a/1", &tokens), "unknown_key");
    assert_eq!(world.reason(&edge(key("other", 1)), 0, "/a/1", &tokens), "unknown_key");
    assert_eq!(world.reason(&edge(key("k", 2)), 0, "/a/1", &tokens), "bad_signature", "a new key of the same name");
    let revoked = Snapshot::new(1, [(Kind::Session, "viewer", vec![&Scope::default()])]);
    let revoking = World { revocations: Some(revoked.head(None)), ..World::default() };
    assert_eq!(revoking.reason(&first, 0, "/a/1", &tokens), "revoked");
    assert_eq!(world.reason(&first, 0, "/a/1", &tokens), "ok");
}

#[test]
fn a_requests_tokens_share_one_allowance_of_matching() {
    let (world, edge, path) = (World::default(), edge(key("k", 1)), format!("/{}", "a".repeat(999)));
    let several =
        |seconds, pattern| (0..7).map(|index| token(&index.to_string(), seconds, &[pattern])).collect::<Vec<_>>();
    let reason = |earlier: Vec<String>, pattern| {
        world.reason(&edge, 0, &path, &[earlier, vec![token("last", 100, &[pattern])]].concat())
    };
    let (costly, costly_and_wrong) = ("^/a{400}", "^/a{400}b");
    assert_eq!(reason(Vec::new(), costly), "ok");
    assert_eq!(reason(several(100, "^/live/ch-[^/]*/"), "^/[a-z]+"), "ok", "ordinary tokens fit, however many");
    assert_eq!(reason(several(-1, costly_and_wrong), costly), "ok", "expired ones cost nothing");
    assert_eq!(reason(several(100, costly_and_wrong), costly), "path", "the last is never matched");

    let entries: Vec<_> = (0..32).map(|number| format!("^/vod/t{number:02}/[^/]{{1,180}}$")).collect();
    let lone = token("lone", 100, &entries.iter().map(String::as_str).collect::<Vec<_>>());
    assert_eq!(world.reason(&edge, 0, "/vod/t31/segment_000000001.m4s", &[lone]), "ok", "within its own limits");
}
