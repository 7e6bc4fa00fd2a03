//! What a login's claims do, and do not do.

use catgate_tests::native::Served;
use serde_json::{Value, json};

use super::rig::{LOGIN_SECRET, Rig, jws};

fn get(rig: &Rig, path: &str, claims: Value) -> Served {
    rig.get(path, &[("authorization", &format!("Bearer {}", rig.jwt(claims)))])
}

#[test]
fn an_unmapped_claim_can_only_narrow() {
    let rig = Rig::new("", "grants = ['/vod/*/']\n[renewal]");
    for (claims, path, reason) in [
        (json!({}), "/vod/t/a", "ok"),
        (json!({}), "/live/a", "path"),
        (json!({ "paths": ["/"] }), "/vod/t/a", "ok"),
        (json!({ "paths": ["/"] }), "/live/a", "path"),
        (json!({ "paths": ["^.*"] }), "/vod/a", "path"),
        (json!({ "paths": ["/vod/u/"] }), "/vod/t/a", "path"),
        (json!({ "ip": "10.0.0.1" }), "/vod/t/a", "ip"),
        (json!({ "cdnid": "other" }), "/vod/t/a", "wrong_cdn"),
        (json!({ "cnf": { "jkt": "x" } }), "/vod/t/a", "unsupported_claim"),
        (json!({ "catu": { "x": 1 } }), "/vod/t/a", "unsupported_claim"),
        (json!({ "aud": null }), "/vod/t/a", "missing_claim"),
        (json!({ "aud": [] }), "/vod/t/a", "wrong_audience"),
        (json!({ "iss": null }), "/vod/t/a", "missing_claim"),
        (json!({ "iss": "login/" }), "/vod/t/a", "wrong_issuer"),
        (json!({ "exp": null }), "/vod/t/a", "missing_claim"),
        (
            json!({ "market": 5, "acct": 0, "sub": 17, "groups": vec!["0f8fad5b-d9cb-469f-a165-70867728950e"; 280] }),
            "/vod/t/a",
            "ok",
        ),
        (json!({ "padding": "x".repeat(13_000) }), "/vod/t/a", "too_large"),
    ] {
        assert_eq!(get(&rig, path, claims.clone()).reason(), reason, "{claims:.200}");
    }
    let steered = get(&rig, "/vod/t/a", json!({ "catr": { "0": 2, "1": 9999, "2": 9999 } }));
    assert_eq!((steered.status, steered.record()["flags"].clone()), (200, Value::Null));
    assert_eq!(get(&rig, "/vod/t/a", json!({ "exp": 1, "catif": { "exp": [307, { "Location": "/" }] } })).status, 403);

    let logout = jws(&json!({ "alg": "HS256", "typ": "logout+jwt" }), &json!({}), LOGIN_SECRET.as_bytes());
    assert_eq!(rig.reason("/vod/t/a", &format!("CAT={logout}")), "malformed");
    assert_eq!(get(&Rig::new("", ""), "/a", json!({})).reason(), "missing_claim");
}

#[test]
fn mapped_claims_become_ours() {
    let rig = Rig::new(
        "",
        r#"grants = ["/vod/free/"]
        parameter = "access_token"
        cookie = "login"
        claims = { sub = "sid", paths = "https://example.com/video.paths", max_height = "plan.lines", territories = "sold_in" }
        [[route]]
        path = "/vod/*/"
        heights = { "hd/" = 1080, "sd/" = 480 }"#,
    );
    let claims = json!({ "sid": "s1", "jti": 7, "https://example.com/video": { "paths": ["/vod/t/"] }, "plan": { "lines": 720 } });
    let reasons = ["/vod/t/sd/a", "/vod/t/hd/a", "/vod/free/sd/a"].map(|path| get(&rig, path, claims.clone()).reason());
    assert_eq!(reasons, ["ok", "quality", "path"]);
    let record = get(&rig, "/vod/t/sd/a", claims.clone()).record();
    assert_eq!(
        ["sub", "acct", "iss", "kid", "token_id"].map(|name| record[name].as_str().unwrap()),
        ["s1", "alice", "login", "login", "7"]
    );
    assert_eq!(get(&rig, "/vod/free/a", json!({})).reason(), "ok");
    // This host cannot place anyone.
    assert_ne!(get(&rig, "/vod/free/a", json!({ "sold_in": ["SE"] })).reason(), "ok");

    let token = rig.jwt(claims);
    for served in [
        rig.get(&format!("/vod/t/sd/a?access_token={token}"), &[]),
        rig.get("/vod/t/sd/a", &[("cookie", &format!("login={token}"))]),
    ] {
        assert!(served.asked[0].url.ends_with("/vod/t/sd/a") && served.asked[0].headers.iter().next().is_none());
    }
}
