//! Chains of renewals, on a clock that the test moves.

use catgate_control::mint::TokenSpec;
use catgate_control::{inspect, time};
use catgate_core::token::Encoding;
use catgate_tests::client::{self, Reply};
use catgate_tests::edge::Edge;
use catgate_tests::project::{MASTER, Project, SEGMENT};
use serde_json::json;

const HEADER: &str = "cta-common-access-token";

struct Viewer {
    project: Project,
    edge: Edge,
    start: i64,
}

impl Viewer {
    fn new(renewal: &str) -> Self {
        let project = Project::sample();
        project.extend_policy(renewal);
        Self { edge: Edge::watching(&project), project, start: time::now() + 10 }
    }

    fn token(&self, edit: impl FnOnce(&mut TokenSpec)) -> String {
        self.project.token_with(|token| {
            (token.iat, token.exp) = (self.start, Some(self.start + 300));
            edit(token);
        })
    }

    fn at(&self, seconds: i64, token: &str) -> Reply {
        self.edge.simulator.set_clock(Some(self.start + seconds));
        client::send(self.edge.address, "GET", SEGMENT, &[(HEADER, token)])
    }

    fn reason_at(&self, seconds: i64, token: &str) -> serde_json::Value {
        self.edge.record(&self.at(seconds, token))["reason"].clone()
    }
}

#[test]
fn a_film_plays_to_the_ceiling_under_one_identity() {
    let viewer = Viewer::new("[renewal]\nceiling = 7200");
    for (encoding, id) in [(Encoding::Cwt, "cti"), (Encoding::Jws, "jti")] {
        let mut token =
            viewer.token(|token| (token.encoding, token.claims) = (encoding, vec![(id.into(), json!(null))]));
        let identity =
            |reply: &Reply| ["sub", "iss", "kid", "token_id"].map(|field| viewer.edge.record(reply)[field].clone());
        let (first, mut renewals) = (identity(&viewer.at(0, &token)), 0);
        for seconds in (0..7200).step_by(100).chain([7199]) {
            let reply = viewer.at(seconds, &token);
            assert_eq!((reply.status, identity(&reply)), (200, first.clone()), "after {seconds} s");
            if let Some(renewed) = reply.header(HEADER) {
                assert_eq!(reply.header("cache-control").unwrap(), "private, no-store");
                (token, renewals) = (renewed, renewals + 1);
            }
        }
        assert_eq!(renewals, 35);
        assert_eq!(viewer.reason_at(7200, &token), "expired");
    }
}

#[test]
fn a_renewed_token_keeps_every_claim_but_its_expiry() {
    let viewer = Viewer::new("[renewal]");
    let first = viewer.token(|token| {
        (token.networks, token.claims) = (vec!["127.0.0.0/8".parse().unwrap()], vec![("-70001".into(), json!("gold"))])
    });
    assert_eq!(viewer.at(149, &first).header(HEADER), None);
    assert_eq!(viewer.at(300, &first).header(HEADER), None, "never after expiry");
    let renewed = viewer.at(150, &first).header(HEADER).unwrap();

    let mut expected = inspect::inspect(&first, 0).unwrap().claims;
    expected["exp"] = json!(viewer.start + 450);
    assert_eq!(inspect::inspect(&renewed, 0).unwrap().claims, expected);
    assert_eq!(viewer.edge.reason(&renewed, "/vod/other/a.m4s"), "path");
    viewer.edge.simulator.set_client_ip("203.0.113.7".parse().ok());
    assert_eq!(viewer.reason_at(200, &renewed), "ip");
}

#[test]
fn a_renewed_token_dies_with_either_key() {
    let viewer = Viewer::new("[renewal]");
    let (project, renewed) = (&viewer.project, viewer.at(200, &viewer.token(|_| {})).header(HEADER).unwrap());
    let kid = project.policy().bundle.issuers[0].keys[0].kid.clone();
    let (keys, edge_keys) = (project.read("keys.jwks.json"), project.read("edge.jwks.json"));
    assert_eq!(viewer.reason_at(400, &renewed), "ok");

    project.run(&["keys", "rotate", "--overlap", "0s"]).ok();
    assert_eq!(viewer.reason_at(400, &renewed), "unknown_key");
    // Another key under the old name.
    let other = Project::sample();
    project.write(
        "keys.jwks.json",
        other.read("keys.jwks.json").replace(&other.policy().bundle.issuers[0].keys[0].kid, &kid),
    );
    assert_eq!(viewer.reason_at(400, &renewed), "bad_signature");

    project.write("keys.jwks.json", keys);
    project.run(&["keys", "rotate", "--use", "renewal"]).ok();
    assert_eq!(viewer.reason_at(400, &renewed), "ok");
    project.write("edge.jwks.json", edge_keys);
    project.run(&["keys", "rotate", "--use", "renewal", "--overlap", "0s"]).ok();
    assert_eq!(viewer.reason_at(400, &renewed), "unknown_key");
}

#[test]
fn a_renewal_key_cannot_mint_for_an_issuer() {
    let viewer = Viewer::new("[renewal]");
    let file = catgate_control::policy::PolicyFile::read(&viewer.project.path("policy.toml")).unwrap();
    let key = file.edge_key_ring(catgate_control::keys::KeyUse::Renewal).unwrap().signer(None, viewer.start).unwrap();
    assert_eq!(viewer.reason_at(0, &viewer.project.spec(&viewer.project.policy()).mint(&key).unwrap()), "unknown_key");
}

#[test]
fn a_redirect_is_followed_once() {
    let viewer = Viewer::new("");
    // A deadline longer than the lifetime makes every request due for renewal.
    let token =
        viewer.token(|token| token.claims = vec![("catr".into(), json!({"0": 3, "1": 300, "2": 600, "7": 302}))]);
    viewer.edge.simulator.set_clock(Some(viewer.start + 200));
    let redirect = viewer.edge.get(&token, &format!("{SEGMENT}?a=1"));
    let location = redirect.header("location").unwrap();
    assert!(redirect.status == 302 && location.ends_with(&format!("{SEGMENT}?a=1")) && !location.contains(&token));
    viewer.edge.simulator.set_clock(Some(viewer.start + 301));
    assert_eq!(client::get(viewer.edge.address, &location).status, 200);
}

#[test]
fn a_redirect_does_not_take_the_place_of_a_cookie() {
    let viewer = Viewer::new("[renewal]\nby = [\"cookie\", \"redirect\"]");
    let token = viewer.token(|_| {});
    viewer.edge.simulator.set_clock(Some(viewer.start + 200));
    for (path, status) in [(MASTER, 307), (SEGMENT, 200)] {
        let reply = viewer.edge.get(&token, path);
        assert_eq!((reply.status, reply.header("set-cookie").is_some()), (status, true), "{path}");
    }
}

#[test]
fn a_query_token_can_be_handed_to_a_cookie() {
    let viewer = Viewer::new("[manifests]\nhandover = \"cookie\"");
    let (address, token) = (viewer.edge.address, viewer.project.token());
    let manifest = client::get(address, &format!("{MASTER}?CAT={token}"));
    let cookie = manifest.header("set-cookie").unwrap();
    assert!(manifest.status == 200 && cookie.starts_with(&format!("CAT={token}; Path=/;")), "{cookie}");
    assert_eq!(client::send(address, "GET", SEGMENT, &[("cookie", cookie.split(';').next().unwrap())]).status, 200);
}
