//! Who gets a key, and what is recorded.

use std::time::Duration;

use catgate_core::text::to_base64;
use catgate_tests::content::{Shop, eme_kid, outcome};
use catgate_tests::edge::Edge;
use catgate_tests::project::Project;
use catgate_tests::service::{Service, eventually};
use serde_json::{Value, json};

use super::lenient;

const OURS: &str = "token.platform.example.com";
const UNKNOWN_KID: &str = "00000000-0000-4000-8000-000000000000";

#[test]
fn without_the_flag_there_are_no_licences_and_no_entitlements() {
    let project = Project::sample();
    let service = Service::start(&project, &[]);
    service.mint_for("alice");
    assert_eq!(service.send("POST", "/license/clearkey", &[], b"{}").status, 404);
    assert_eq!(service.as_admin("GET", "/v1/products", Value::Null).0, 404);
    assert_eq!(project.path("private/master-keys.json").exists(), project.database().is_some());
}

#[test]
fn a_key_comes_by_each_carrier_and_is_in_no_record() {
    let shop = Shop::open(Project::sample());
    let keys = [shop.new_key("film"), shop.new_key("film")];
    shop.sell("alice", "film");
    let (token, (kid, key)) = (shop.token("alice", "film"), &keys[0]);

    let request = json!({ "kids": keys.each_ref().map(|(kid, _)| eme_kid(kid)), "type": "temporary" });
    let jwks = keys.each_ref().map(|(kid, key)| json!({ "kty": "oct", "kid": eme_kid(kid), "k": to_base64(key) }));
    assert_eq!(shop.license(&token, "clearkey", request), (200, json!({ "keys": jwks, "type": "temporary" })));

    let (route, cookie) = (format!("/license/hls/{kid}"), format!("CAT={token}"));
    for (target, headers) in [
        (format!("/cat/{token}{route}"), vec![]),
        (format!("{route}?CAT={token}"), vec![]),
        (route.clone(), vec![("cta-common-access-token", token.as_str())]),
        (route.clone(), vec![("cookie", cookie.as_str())]),
    ] {
        let reply = shop.api.send("GET", &target, &headers, b"");
        assert_eq!((&reply.body, reply.header("cache-control").as_deref()), (key, Some("no-store")), "{headers:?}");
    }
    assert_eq!(shop.api.send("GET", &route, &[], b"").status, 401);
    assert_eq!(shop.api.send("GET", &format!("/other/{token}{route}"), &[], b"").status, 404);

    let records = shop.api.audit("kind=license");
    assert_eq!(records.len(), 6);
    let expected = json!({
        "scheme": "hls", "outcome": "granted", "account": "alice", "title": "film", "product": "film", "kids": [kid], "ip": "127.0.0.1",
    });
    expected.as_object().unwrap().iter().for_each(|(name, value)| assert_eq!(records[4][name], *value, "{name}"));
    let metrics = shop.api.send("GET", "/metrics", &[], b"").text();
    let written = format!("{} {:?} {metrics}", json!(shop.api.audit("")), shop.notices.all());
    for secret in [hex::encode(key), to_base64(key), token] {
        assert!(!written.contains(&secret));
    }
}

#[test]
fn each_refusal_has_its_cause_and_its_record() {
    for routes in ["", "[[route]]\npath = \"/live/*/\"\n[[route]]\npath = \"/vod/*/\"", "[[route]]\npath = \"/vod/\""] {
        let shop = Shop::open(lenient(routes));
        let [(film, _), (sequel, _), (unsold, _)] = ["film", "film2", "unsold"].map(|title| shop.new_key(title));
        shop.sell("alice", "film");
        shop.sell("alice", "film2");
        let token = shop.token("alice", "film");
        // Its paths cover every title, and its playback session is still for one.
        let broad = shop.api.mint(json!({ "account": "alice", "title": "film", "paths": ["/vod/"] }));
        let broad = broad["token"].as_str().unwrap();
        let by_hand = shop.project.token_with(|spec| spec.paths = vec!["/vod/film/".into()]);
        let foreign = Project::sample().token_with(|spec| spec.paths = vec!["/vod/film/".into()]);

        let cases = [
            (token.as_str(), json!({ "kids": [film] }), "granted"),
            (broad, json!({ "kids": [film] }), "granted"),
            (&token, json!({ "kids": [sequel] }), "403 wrong_title"),
            (broad, json!({ "kids": [sequel] }), "403 wrong_title"),
            (&token, json!({ "kids": [film, sequel] }), "403 wrong_title"),
            (&token, json!({ "kids": [film, unsold] }), "403 not_entitled"),
            (&token, json!({ "kids": [film, UNKNOWN_KID] }), "404 unknown_key"),
            (&token, json!({ "kids": [] }), "400 bad_request"),
            (&token, json!({ "kids": vec![&film; 129] }), "400 bad_request"),
            (&token, json!({ "kids": ["é"] }), "400 bad_request"),
            (&token, json!([film]), "400 bad_request"),
            (&token, json!({ "kids": [film], "type": "persistent-license" }), "400 bad_request"),
            (&by_hand, json!({ "kids": [film] }), "403 unknown_session"),
            (&foreign, json!({ "kids": [film] }), "401 invalid_token"),
            (&shop.api.admin, json!({ "kids": [UNKNOWN_KID] }), "401 invalid_token"),
            ("nonsense", json!("nonsense"), "401 invalid_token"),
        ];
        for (token, body, expected) in &cases {
            let (status, answer) = shop.license(token, "clearkey", body.clone());
            assert_eq!(answer.get("keys").is_some(), status == 200);
            assert_eq!(outcome((status, answer)), *expected, "{body} under {routes}");
        }
        let recorded: Vec<_> = shop.api.audit("kind=license").iter().map(|record| record["outcome"].clone()).collect();
        assert_eq!(recorded, cases.each_ref().map(|(.., expected)| expected.rsplit(' ').next().unwrap()));
    }
}

#[test]
fn a_revoked_playback_session_gets_no_key_and_the_accounts_others_do() {
    let shop = Shop::open(Project::sample());
    let (kid, _) = shop.new_key("film");
    shop.sell("alice", "film");
    let (stolen, other) = (shop.try_mint("alice", "film").1, shop.token("alice", "film"));
    let token = stolen["token"].as_str().unwrap();
    assert_eq!(shop.outcome(token, &kid), "granted");

    shop.project.run(&["revoke", "--session", stolen["session"].as_str().unwrap()]).ok();
    assert_eq!([shop.outcome(token, &kid), shop.outcome(&other, &kid)], ["403 revoked", "granted"]);
    assert_eq!(shop.hls_key(token, &kid).status, 403);
    let device_key = to_base64([9; 32]);
    assert_eq!(outcome(shop.license(token, "epoch", json!({ "device_key": device_key }))), "403 revoked");
    assert_eq!(
        outcome(shop.license(token, "lease", json!({ "device_key": device_key, "kids": [kid] }))),
        "403 revoked"
    );
}

#[test]
fn a_good_token_does_not_lend_its_standing_to_another_in_the_same_request() {
    let shop = Shop::open(lenient(""));
    let (kid, _) = shop.new_key("film");
    shop.sell("alice", "film");
    shop.sell("mallory", "free");
    let revoked = shop.try_mint("alice", "film").1;
    shop.project.run(&["revoke", "--session", revoked["session"].as_str().unwrap()]).ok();
    let own = shop.api.mint(json!({ "account": "mallory", "title": "free", "paths": ["/vod/"] }));
    let [revoked, own] = [&revoked, &own].map(|issued| issued["token"].as_str().unwrap());
    for (in_header, in_query) in [(revoked, own), (own, revoked)] {
        let target = format!("/license/hls/{kid}?CAT={in_query}");
        assert_eq!(shop.api.send("GET", &target, &[("cta-common-access-token", in_header)], b"").status, 403);
    }
}

#[test]
fn another_issuers_token_cannot_borrow_a_playback_session() {
    let (project, partner) = (Project::sample(), Project::empty());
    partner.run(&["init", "--issuer", "partner"]).ok();
    partner.write("keys.jwks.json", r#"{"keys": []}"#);
    partner.run(&["keys", "new", "--kid", "partner"]).ok();
    project.write("partner.jwks.json", partner.read("keys.jwks.json"));
    project.extend_policy("[[issuer]]\nname = \"partner\"\nkeys = \"partner.jwks.json\"");
    let run =
        |words: &str| project.run(&format!("content {words} --issuer {OURS}").split(' ').collect::<Vec<_>>()).ok();
    let kid = run("keys new title_12345");
    run("products set all --kind base --title *");
    run("subscriptions set alice all");
    let service = Service::start(&project, &["--content-keys", "--issuer", OURS]);
    let issued = service.mint_for("alice");
    let borrowed = partner.token_with(|spec| spec.sub = issued["session"].as_str().map(String::from));
    let ask = |token| outcome(service.try_call(token, "POST", "/license/clearkey", &json!({ "kids": [kid] })).unwrap());
    assert_eq!([ask(issued["token"].as_str().unwrap()), ask(&borrowed)], ["granted", "403 unknown_session"]);
}

#[test]
fn territory_is_judged_at_the_titles_own_folder() {
    let project = lenient(
        "[[route]]\npath = \"/trailers/*/\"\n[[route]]\npath = \"/vod/*/\"\nrights = \"rights.json\"\n\
         [[geo.override]]\nip = \"127.0.0.0/8\"\ncountry = \"GB\"",
    );
    let rights = [("film", "GB"), ("le film", "GB"), ("abroad", "FR")].map(|(title, territory)| {
        let window = json!({"territory": territory, "start_at": null, "end_at": null, "monetization": ["svod"], "platforms": ["all"]});
        json!({ "content_id": title, "availability": [window] })
    });
    project.write(
        "rights.json",
        json!(rights).to_string().replace("\"start_at\":null", "\"start_at\":\"2020-01-01T00:00:00Z\""),
    );
    let shop = Shop::open(project);
    shop.put("/v1/products/all", json!({ "kind": "base", "titles": ["*"] }));
    shop.put("/v1/accounts/alice/subscriptions/all", json!({}));
    for (title, expected) in [("film", "granted"), ("le film", "granted"), ("abroad", "403 geo")] {
        let escaped = title.replace(' ', "%20");
        let (kid, _) = shop.new_key(&escaped);
        let [folder, trailer] = ["vod", "trailers"].map(|route| format!("/{route}/{escaped}/"));
        for paths in [
            json!([folder]),
            json!([trailer, folder]),
            json!([trailer, "/vod/"]),
            json!(["/vod/*/"]),
            json!(["^/vod/"]),
        ] {
            let issued = shop.api.mint(json!({ "account": "alice", "title": title, "paths": paths }));
            assert_eq!(shop.outcome(issued["token"].as_str().unwrap(), &kid), expected, "{paths}");
        }
        let issued = shop.api.mint(json!({ "account": "alice", "paths": [trailer] }));
        assert_eq!(shop.outcome(issued["token"].as_str().unwrap(), &kid), "403 forbidden", "with only the trailer");
    }
}

#[test]
fn routes_that_cannot_hold_the_title_have_no_say() {
    let project = lenient(
        "[[route]]\npath = \"/live/*/\"\nheights = { \"sd/\" = 480 }\n[[route]]\npath = \"/vod/*/\"\nrights = \"rights.json\"\n\
         [[route]]\npath = \"/extras/\"\n[[route]]\npath = \"/trailers/*/\"\npublic = true",
    );
    project.write("rights.json", json!({ "content_id": "film", "availability": [] }).to_string());
    let shop = Shop::open(project);
    let (kid, _) = shop.new_key("news");
    shop.sell("alice", "news");
    let issued = shop.api.mint(json!({ "account": "alice", "title": "news", "paths": ["/"], "max_height": 480 }));
    assert_eq!(shop.outcome(issued["token"].as_str().unwrap(), &kid), "granted");
}

#[test]
fn a_free_title_does_not_buy_a_token_for_another_titles_folder() {
    let shop = Shop::open(lenient("[[route]]\npath = \"/vod/*/\""));
    shop.sell("alice", "free");
    shop.sell("bob", "premium");
    let mint = |path: &str| {
        let request = json!({ "account": "alice", "title": "free", "paths": ["/vod/free/", path] });
        outcome(shop.api.as_backend("POST", "/v1/tokens", request))
    };
    assert_eq!(["/vod/premium/", "/vod/%70remium/hd", "/vod/unlisted/"].map(mint), ["403 not_entitled"; 3]);
    assert_eq!(["/vod/free/../premium", "/vod/free/hd"].map(mint), ["400 bad_request", "granted"]);
}

#[test]
fn the_edges_renewal_gets_a_key_after_the_token_in_its_uri_has_expired() {
    let (shop, clock) = Shop::with_clock(lenient("[renewal]"));
    let (kid, key) = shop.new_key("title_12345");
    shop.sell("alice", "title_12345");
    let token = shop.api.mint_for("alice")["token"].as_str().unwrap().to_owned();
    let edge = Edge::watching(&shop.project);
    edge.simulator.set_clock(Some(clock.now() + 250));
    let renewed = edge.get(&token, "/vod/title_12345/seg_0.m4s").header("cta-common-access-token").unwrap();

    clock.advance(Duration::from_secs(400));
    assert_eq!(shop.outcome(&token, &kid), "401 expired");
    let target = format!("/cat/{token}/license/hls/{kid}");
    assert_eq!(shop.api.send("GET", &target, &[("cta-common-access-token", &renewed)], b"").body, key);
}

#[test]
fn pages_get_the_cors_headers_of_the_policy() {
    let shop = Shop::open(Project::sample());
    let ask = |method, origin| {
        let headers = [("origin", origin), ("access-control-request-headers", "cta-common-access-token")];
        shop.api.send(method, "/license/clearkey", &headers, b"")
    };
    let allowed = |origin| {
        ["origin", "credentials"].map(|name| ask("POST", origin).header(&format!("access-control-allow-{name}")))
    };
    let preflight = ask("OPTIONS", "https://app.test");
    assert_eq!(
        (preflight.status, preflight.header("access-control-allow-headers").unwrap().as_str()),
        (204, "cta-common-access-token")
    );
    assert_eq!(allowed("https://app.test"), [Some("*".into()), None]);
    assert_eq!(
        shop.api
            .send("GET", "/v1/products", &[("origin", "https://app.test")], b"")
            .header("access-control-allow-origin"),
        None
    );

    shop.project.extend_policy("[cors]\norigins = [\"https://app.test\"]");
    eventually("the policy is followed", || allowed("https://other.test") == [None, None]);
    assert_eq!(allowed("https://app.test"), [Some("https://app.test".into()), Some("true".into())]);
}

#[test]
fn strangers_cannot_fill_the_trail_and_are_still_counted() {
    let (shop, clock) = Shop::with_clock(Project::sample());
    let overlong = format!("/license/hls/{UNKNOWN_KID}?{}", "x".repeat(20_000));
    for _ in 0..35 {
        assert_eq!(shop.outcome("nonsense", UNKNOWN_KID), "401 invalid_token");
        assert_eq!(shop.api.send("GET", &overlong, &[], b"").status, 400);
    }
    clock.advance(Duration::from_secs(60));
    shop.outcome("nonsense", UNKNOWN_KID);
    let records = shop.api.audit("kind=license");
    assert_eq!((records.len(), &records[60]["unrecorded"]), (61, &json!(10)));
}

#[test]
fn nothing_is_granted_while_the_database_cannot_be_read_or_the_trail_written() {
    let shop = Shop::open(Project::sample());
    let (kid, _) = shop.new_key("film");
    shop.sell("alice", "film");
    let token = shop.token("alice", "film");
    let trail = if shop.project.database().is_some() { "audit_pending" } else { "audit" };
    for table in ["subscriptions", trail] {
        shop.project.sql(&format!("ALTER TABLE {table} RENAME TO gone")).unwrap();
        assert_eq!(
            [shop.outcome(&token, &kid), outcome(shop.try_mint("alice", "film"))],
            ["503 unavailable"; 2],
            "{table}"
        );
        shop.project.sql(&format!("ALTER TABLE gone RENAME TO {table}")).unwrap();
        assert_eq!(shop.outcome(&token, &kid), "granted");
    }
}
