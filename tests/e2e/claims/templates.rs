//! Tokens that the edge mints from a `catif` template.

use catgate_core::text::{from_base64, to_base64};
use catgate_tests::project::SEGMENT;
use serde_json::{Value, json};

use super::rig::{HEADER, Rig, london};

const SLATE: &str = "/slate/seg_0.m4s";

/// For `iss`, `exp`, `nbf`, `catnip` and `catu`.
fn asking(mut claims: Value, template: Value, kid: &str) -> Value {
    let action = json!([307, { "Location": ["/next/", template] }, kid]);
    claims["catif"] = json!({ "1": action, "4": action, "5": action, "311": action, "312": action });
    claims
}

/// The token in the answer to a refused one.
fn minted(rig: &Rig, seconds: i64, token: &str) -> Option<String> {
    let answer = rig.get(seconds, token, SEGMENT);
    let new = answer.headers.text("location")?.strip_prefix("/next/").unwrap().to_owned();
    assert_eq!(answer.record["decision"], "deny");
    assert_eq!(answer.record["flags"].as_array().unwrap().contains(&json!("catif_minted")), !new.is_empty());
    assert!(new.is_empty() || !answer.record.to_string().contains(&new[new.len() - 40..]));
    (!new.is_empty()).then_some(new)
}

#[test]
fn the_new_token_goes_where_the_template_says_as_the_same_viewer() {
    let rig = Rig::new("");
    let template =
        json!({ "1": null, "6": null, "7": "fresh", "paths": "/slate/", "320": ["why", 2, 9, {}], "note": 1 });
    let claims = json!({ "cti": null, "acct": "a", "mark": "m" });
    let first = rig.token(asking(claims, template, "mac"));
    let new = minted(&rig, 310, &first).unwrap();
    let (before, after) = (rig.get(10, &first, SEGMENT), rig.get(320, &new, SLATE));
    assert_eq!([after.reason, rig.get(320, &new, SEGMENT).reason], ["ok", "path"]);
    for field in ["sub", "acct", "iss", "token_id"] {
        assert_eq!(after.record[field].as_str().unwrap(), before.record[field], "{field}");
    }
    let claims = rig.claims_of(&new);
    assert_eq!(
        json!([claims["iat"], claims["mark"], claims["note"], claims["catifdata"], claims["catif"]]),
        json!([rig.start, "m", 1, ["why", to_base64([0x81, 4]), "", ""], null])
    );
}

#[test]
fn no_chain_of_tokens_gets_more_than_five_minutes_past_the_first() {
    let rig = Rig::new("[renewal]\nwindow = 300");
    let far = rig.start + 9000;
    let greedy =
        asking(json!({ "4": far, "renew_until": far, "323": { "0": 2, "1": 900 } }), json!({ "4": far }), "mac");
    let first = rig.token(asking(json!({}), greedy, "mac"));
    for seconds in [300, 599] {
        let new = minted(&rig, seconds, &first).unwrap();
        let last = rig.get(599, &new, SEGMENT);
        assert_eq!((last.reason.as_str(), last.headers.text(HEADER)), ("ok", None));
        let expired = rig.get(600, &new, SEGMENT);
        assert_eq!((expired.reason.as_str(), expired.headers.text("location")), ("expired", None));
    }
    assert_eq!(minted(&rig, 600, &first), None);
}

#[test]
fn every_end_that_binds_the_first_token_binds_the_new_one() {
    let rig = Rig::new("max_lifetime = 400");
    let exp = |claims, template| {
        let new = minted(&rig, 310, &rig.token(asking(claims, template, "mac")))?;
        Some(rig.claims_of(&new)["exp"].as_i64().unwrap() - rig.start)
    };
    assert_eq!(exp(json!({}), json!({})), Some(400));
    assert_eq!(exp(json!({ "renew_until": rig.start + 350 }), json!({})), Some(350));
    assert_eq!(exp(json!({ "renew_until": rig.start + 300 }), json!({})), None);
    assert_eq!(exp(json!({}), json!({ "4": rig.start + 320 })), Some(320));
    assert_eq!(exp(json!({}), json!({ "4": rig.start + 310 })), None);
    assert_eq!(exp(json!({}), json!({ "4": "never" })), None);
}

#[test]
fn whoever_fails_the_first_tokens_limits_fails_the_new_ones() {
    let rig = Rig::new("");
    for (claims, reason) in [
        (json!({ "catnip": "192.0.2.0/24" }), "ip"),
        (json!({ "nbf": rig.start + 100 }), "not_yet_valid"),
        (json!({ "iss": "another" }), "wrong_issuer"),
        (json!({ "nor": [{ "catnip": "203.0.113.7" }] }), "ip"),
    ] {
        let new = minted(&rig, 10, &rig.token(asking(claims, json!({ "1": null, "paths": "/" }), "mac"))).unwrap();
        assert_eq!(rig.reason(&new), reason);
    }
    let claims = json!({ "acct": "a", "mark": "m", "catnip": "192.0.2.0/24", "max_height": 480 });
    let changes = json!({
        "2": "other", "sub": null, "acct": "b", "mark": "n", "311": "0.0.0.0/0", "max_height": 2160, "304": "hex:00", "44": {},
    });
    for (name, value) in changes.as_object().unwrap() {
        assert_eq!(minted(&rig, 10, &rig.token(asking(claims.clone(), json!({ name: value }), "mac"))), None, "{name}");
    }
}

#[test]
fn each_revocation_stops_the_minting_and_what_was_minted() {
    let mut rig = Rig::new("");
    let claims = json!({ "sub": "sess_1", "acct": "acct_1", "cti": "id_1" });
    let first = rig.encrypted(asking(claims, json!({ "6": null }), "mac"), &["catif"]);
    let new = minted(&rig, 310, &first).unwrap();
    for target in ["--session sess_1", "--account acct_1", "--token-id id_1", "--key signer", "--key aes"] {
        rig.run(&format!("revoke {target}"));
        assert_eq!(
            (minted(&rig, 310, &first), rig.get(320, &new, SEGMENT).reason),
            (None, "revoked".into()),
            "{target}"
        );
        rig.run(&format!("revoke --undo {target}"));
        assert_eq!(rig.get(320, &new, SEGMENT).reason, "ok");
    }
}

#[test]
fn only_a_shared_key_of_the_same_issuer_signs() {
    let mut rig = Rig::new("");
    rig.run("keys new --alg hs256 --kid later --start-in 1h");
    rig.project.extend_policy("[[issuer]]\nname = \"other\"\nkeys = \"other.jwks.json\"");
    rig.run("keys new --issuer other --alg hs256 --kid theirs");
    let renewal = rig.policy.bundle.renewal_keys[0].kid.clone();
    for kid in ["mac", "signer", "aes", "later", "theirs", "absent", &renewal] {
        assert_eq!(minted(&rig, 310, &rig.token(asking(json!({}), json!({}), kid))).is_some(), kid == "mac", "{kid}");
    }
    let (token, now) = (rig.token(asking(json!({}), json!({}), "signer")), (rig.start + 310).to_string());
    let said = rig.project.run(&["check", "--now", &now, "--token", &token, SEGMENT]).stdout;
    assert!(said.contains("no token is minted: `signer` is not an HS256 key"), "{said}");
}

#[test]
fn what_was_encrypted_stays_so() {
    let mut rig = Rig::new("");
    rig.location = Some(london());
    let first = rig.encrypted(asking(json!({ "geohash": "gcpvj0d" }), json!({}), "mac"), &["geohash"]);
    let new = minted(&rig, 310, &first).unwrap();
    assert!(!String::from_utf8_lossy(&from_base64(&new).unwrap()).contains("gcpvj0d"));
    assert_eq!((rig.get(320, &new, SEGMENT).reason, &rig.claims_of(&new)["geohash"]), ("ok".into(), &json!("gcpvj0d")));
}

#[test]
fn a_response_carries_at_most_four() {
    let rig = Rig::new("");
    let pieces: Vec<_> = (0..6).flat_map(|_| [json!({}), json!(",")]).collect();
    let first = rig.token(json!({ "catif": { "4": [401, { "X-Tokens": pieces }, "mac"] } }));
    let tokens = rig.get(310, &first, SEGMENT).headers.text("x-tokens").unwrap();
    assert_eq!(tokens.split(',').filter(|token| !token.is_empty()).count(), 4);
}
