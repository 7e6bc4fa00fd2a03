//! Libraries that we did not write accept our tokens, and all three hosts accept theirs.

use std::process::{Command, Output};

use catgate_control::time;
use catgate_core::text::{from_base64, to_base64};
use catgate_core::token::Encoding;
use catgate_tests::edge::Edge;
use catgate_tests::hosts::workerd::Front;
use catgate_tests::hosts::{viceroy, workerd};
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT, TITLE};
use catgate_tests::tools;
use serde_json::{Value, json};

const ISSUER: &str = "token.platform.example.com";

fn node(name: &str, mut job: Value) -> Value {
    (job["name"], job["issuer"]) = (name.into(), ISSUER.into());
    let mut node = Command::new("node");
    node.arg(tools::workspace().join("tests/peers/peer.cjs")).arg(job.to_string());
    let output = node.env("NODE_PATH", tools::installed("peers/node_modules")).output().unwrap();
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
}

/// In a target folder of its own, so that its dependencies do not change the features of ours.
fn rust(action: &str, key: &Value, subject: &str, place: &str) -> Output {
    let secret = hex::encode(from_base64(key["k"].as_str().unwrap()).unwrap());
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args(["run", "--quiet", "--locked", "--package", "catgate-rust-peer", "--target-dir"])
        .arg(tools::target().join("peer"));
    cargo.args(["--", action, &secret, subject, ISSUER, place]).current_dir(tools::workspace()).output().unwrap()
}

fn published_key(project: &Project, index: usize) -> Value {
    serde_json::from_str::<Value>(&project.read("keys.jwks.json")).unwrap()["keys"][index].clone()
}

#[test]
fn cose_and_jose_libraries_verify_our_es256_tokens() {
    let (project, stranger) = (Project::sample(), Project::sample());
    for (library, encoding) in [("cose-verify", Encoding::Cwt), ("jose-verify", Encoding::Jws)] {
        let token = project.token_with(|token| token.encoding = encoding);
        let verified = node(library, json!({"token": token, "key": published_key(&project, 0)}));
        assert!(verified["ok"].to_string().contains(TITLE), "{verified}");
        assert!(node(library, json!({"token": token, "key": published_key(&stranger, 0)}))["error"].is_string());
    }
}

#[test]
fn cat_libraries_accept_our_hs256_tokens_and_enforce_their_paths() {
    let project = Project::sample();
    project.run(&["keys", "new", "--alg", "hs256"]).ok();
    let key = published_key(&project, 1);
    for paths in [vec![TITLE], vec!["/live/ch-*/", TITLE]] {
        let token = project.token_with(|token| {
            (token.paths, token.methods) = (paths.iter().map(|&path| path.into()).collect(), vec!["GET".into()])
        });
        for (path, is_covered) in [(SEGMENT, true), ("/vod/other/seg_0.m4s", false)] {
            let url = format!("https://cdn.example.com{path}");
            let by_node = node("eyevinn-verify", json!({"token": token, "key": key, "url": url}));
            assert_eq!(by_node["error"].is_null(), is_covered, "{paths:?} {by_node}");
            let by_rust = rust("verify", &key, &hex::encode(from_base64(&token).unwrap()), &url);
            assert_eq!(by_rust.status.success(), is_covered, "{paths:?} {}", String::from_utf8_lossy(&by_rust.stderr));
        }
    }
}

#[test]
fn fresh_tokens_from_other_libraries_work_on_every_host() {
    let origin = Origin::echo();
    let project = Project::with_origin(&origin.url());
    project.run(&["keys", "new", "--alg", "hs256"]).ok();
    ["fastly", "workers"].into_iter().for_each(|target| drop(project.build(target).ok()));
    let (simulator, servers) = (
        Edge::watching(&project),
        [viceroy::start(&project.path("fastly")), workerd::start(&project.path("workers"), Front::Nothing)],
    );

    let (shared, kid) = (published_key(&project, 1), published_key(&project, 0)["kid"].as_str().unwrap().to_owned());
    let private: Value = serde_json::from_str(&project.read(&format!("private/{kid}.jwk.json"))).unwrap();
    let by_rust = hex::decode(rust("mint", &shared, shared["kid"].as_str().unwrap(), TITLE).stdout).unwrap();
    let exp = time::now() + 600;
    let minted = [
        node(
            "eyevinn-mint",
            json!({"key": shared, "claims": {"iss": ISSUER, "aud": "fastly", "exp": exp, "catu": {"path": {"prefix-match": TITLE}}}}),
        ),
        node(
            "jose-mint",
            json!({"key": private, "claims": {"iss": ISSUER, "cdnid": "fastly", "exp": exp, "paths": [TITLE]}}),
        ),
        json!({"ok": to_base64(by_rust)}),
    ];
    for minted in &minted {
        let token = minted["ok"].as_str().unwrap_or_else(|| panic!("{minted}"));
        for (path, reason) in [(SEGMENT, "ok"), ("/vod/other/seg_0.m4s", "path")] {
            assert_eq!(simulator.reason(token, path), reason);
            servers.iter().for_each(|server| assert_eq!(server.record(&server.get(token, path))["reason"], reason));
        }
    }
}
