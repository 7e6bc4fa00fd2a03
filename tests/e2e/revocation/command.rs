//! `catgate revoke` beside a running simulator.

use catgate_control::time::{self, HOUR};
use catgate_core::text::{from_base64, to_base64};
use catgate_core::token::Encoding;
use catgate_sim::{Deployment, Options};
use catgate_tests::client;
use catgate_tests::edge::Edge;
use catgate_tests::project::{Project, SEGMENT};
use p256::ecdsa::Signature;
use serde_json::{Value, json};

const HEADER: &str = "cta-common-access-token";

fn logged(edge: &Edge, token: &str, field: &str) -> String {
    edge.record(&edge.get(token, SEGMENT))[field].as_str().unwrap().into()
}

#[test]
fn each_kind_stops_the_next_request_and_can_be_taken_back() {
    let project = Project::sample();
    let edge = Edge::watching(&project);
    let token = project.token_with(|token| token.claims = vec![("acct".into(), json!("acct_1"))]);
    project.run(&["keys", "rotate", "--alg", "es256"]).ok();
    let bystander = project.token_with(|token| token.claims = vec![("acct".into(), json!("acct_2"))]);

    for (flag, field) in [("--session", "sub"), ("--token-id", "token_id"), ("--account", "acct"), ("--key", "kid")] {
        let id = logged(&edge, &token, field);
        project.run(&["revoke", flag, &format!(" \"{id}\",")]).ok();
        assert_eq!([edge.reason(&token, SEGMENT), edge.reason(&bystander, SEGMENT)], ["revoked", "ok"], "{flag}");
        assert_eq!(project.run(&["revoke", "--list", "--json"]).json()["id"], id);
        let checked = project.run(&["check", "--token", &token, SEGMENT]);
        assert!(checked.code == 1 && checked.stdout.contains(&format!("`{id}` is revoked")), "{checked:?}");

        project.run(&["revoke", "--undo", flag, &id]).ok();
        assert_eq!(edge.reason(&token, SEGMENT), "ok", "{flag}");
    }
    assert_eq!(project.run(&["revoke", "--list"]).ok(), "Nothing is revoked.");
}

#[test]
fn no_other_spelling_or_renewal_of_a_token_escapes() {
    let project = Project::sample();
    project.extend_policy("[renewal]");
    let edge = Edge::watching(&project);
    for (encoding, id_claim) in [(Encoding::Cwt, "cti"), (Encoding::Jws, "jti")] {
        let token = project.token_with(|token| {
            (token.encoding, token.exp) = (encoding, Some(token.iat + 100));
            token.claims = vec![(id_claim.into(), Value::Null)];
        });
        let renewed = client::send(edge.address, "GET", SEGMENT, &[(HEADER, &token)]).header(HEADER).unwrap();
        let mut spellings = vec![with_opposite_s(&token), renewed, token.clone()];
        if encoding == Encoding::Cwt {
            let bytes = from_base64(&token).unwrap();
            let untagged = bytes.iter().position(|&byte| byte == 0x84).unwrap();
            assert!(untagged > 0);
            spellings.push(to_base64(&bytes[untagged..]));
        }
        let reasons = || spellings.iter().map(|token| edge.reason(token, SEGMENT)).collect::<Vec<_>>();
        assert_eq!(reasons(), vec!["ok"; spellings.len()]);
        project.run(&["revoke", "--token-id", &logged(&edge, &token, "token_id")]).ok();
        assert_eq!(reasons(), vec!["revoked"; spellings.len()]);
    }
}

/// Anyone can make this second signature from the first.
fn with_opposite_s(token: &str) -> String {
    let (signed, last) = token.split_at(token.rfind('.').map_or(0, |dot| dot + 1));
    let mut bytes = from_base64(last).unwrap();
    let start = bytes.len() - 64;
    let (r, s) = Signature::from_slice(&bytes[start..]).unwrap().split_scalars();
    bytes[start..].copy_from_slice(&Signature::from_scalars(r, -s).unwrap().to_bytes());
    format!("{signed}{}", to_base64(bytes))
}

#[test]
fn an_account_is_revoked_through_the_present_second_and_the_clock_skew() {
    let project = Project::sample();
    let (edge, now) = (Edge::watching(&project), time::now() + 60);
    edge.simulator.set_clock(Some(now));
    let reason = |iat| {
        let token = project.token_with(|token| (token.iat, token.claims) = (iat, vec![("acct".into(), json!("a"))]));
        edge.reason(&token, SEGMENT)
    };
    project.run(&["revoke", "--account", "a", "--before", &(now - 10).to_string()]).ok();
    assert_eq!([now - 11, now - 10].map(reason), ["revoked", "ok"]);
    project.run(&["revoke", "--account", "a", "--now", &now.to_string()]).ok();
    // A narrower one that comes later takes nothing back.
    project.run(&["revoke", "--account", "a", "--before", &(now - 30).to_string()]).ok();
    assert_eq!([now, now + 5, now + 6].map(reason), ["revoked", "revoked", "not_yet_valid"]);
    edge.simulator.set_clock(Some(now + 6));
    assert_eq!(reason(now + 6), "ok");
}

#[test]
fn an_entry_outlasts_the_longest_token_and_then_lapses() {
    let project = Project::sample();
    project.extend_policy("max_lifetime = 7200");
    let (edge, now) = (Edge::watching(&project), time::now());
    let until =
        project.run(&["revoke", "--session", "s", "--json", "--now", &now.to_string()]).json()["scope"]["until"]
            .as_i64()
            .unwrap();
    assert_eq!(until, now + 7200 + 5 + HOUR);
    let reason_at = |time: i64| {
        edge.simulator.set_clock(Some(time));
        let token =
            project.token_with(|token| (token.sub, token.iat, token.exp) = (Some("s".into()), time, Some(time + 9)));
        edge.reason(&token, SEGMENT)
    };
    assert_eq!([until - 1, until].map(reason_at), ["revoked", "ok"]);

    // Where a token need not expire, neither does its revocation.
    project.extend_policy(r#"require = ["path"]"#);
    assert_eq!(project.run(&["revoke", "--session", "s", "--json"]).json()["scope"], json!({}));
}

#[test]
fn a_mistake_is_refused_and_writes_nothing() {
    let project = Project::sample();
    let token = project.token();
    for (arguments, message) in [
        (&["--session", "s", "--token-id", &token][..], "a whole token"),
        (&["--session", " "], "must have 1 to"),
        (&["--session", "--json"], "got a flag"),
        (&["--key", "typo"], "expected the signing key"),
        (&["--session", "s", "--issuer", "typo"], "one of the policy's issuers"),
        (&["--session", "s", "--undo"], "is not revoked"),
        (&[], "--session"),
    ] {
        let error = project.run(&[&["revoke"], arguments].concat()).error();
        assert!(error.contains(message) && !error.contains(&token), "{error}");
    }
    assert!(!project.path("revocations.jsonl").exists());
}

#[test]
fn failing_closed_needs_a_head_that_it_can_read() {
    let project = Project::sample();
    let token = project.token();
    let verdicts = || {
        let usual = Deployment::of(&project.policy()).unwrap();
        let edge = Edge::with(usual.clone(), Options::default());
        let mut reasons = vec![edge.reason(&token, SEGMENT)];
        for head in [None, Some("revocations 2 1 - 0 0 0\nend"), Some("revocations 1 1 - 0 0 0\n"), Some("")] {
            let mut deployment = usual.clone();
            deployment.store.remove("revocations");
            deployment.store.extend(head.map(|head| ("revocations".into(), head.into())));
            edge.simulator.deploy(deployment);
            let record = edge.record(&edge.get(&token, SEGMENT));
            reasons.push(format!(
                "{} {}",
                record["reason"].as_str().unwrap(),
                record["flags"][0].as_str().unwrap_or("-")
            ));
        }
        reasons
    };
    let flagged = "ok revocations_unreadable";
    assert_eq!(verdicts(), ["ok", "ok -", flagged, flagged, flagged]);
    project.extend_policy("[revocation]\non_stale = \"deny\"");
    let refused = "unavailable revocations_unreadable";
    assert_eq!(verdicts(), ["ok", refused, refused, refused, refused]);
}
