//! When a rental starts, and how an entitlement's end bounds a token and its renewals.

use std::time::Duration;

use catgate_control::time::HOUR;
use catgate_core::text::from_base64;
use catgate_tests::content::{Shop, outcome};
use catgate_tests::native::Native;
use serde_json::{Value, json};

use super::{lenient, pick};

const POLICY: &str = "[renewal]\n[[route]]\npath = '/vod/*/'";

fn rent(shop: &Shop, account: &str, title: &str, window: i64) {
    shop.put(&format!("/v1/products/rent-{title}"), json!({ "kind": "rental", "titles": [title], "window": window }));
    shop.put(&format!("/v1/accounts/{account}/subscriptions/rent-{title}"), json!({}));
}

fn started(shop: &Shop) -> Vec<Value> {
    shop.api.audit("kind=rental_started").iter().map(|record| record["product"].clone()).collect()
}

/// How long a player that takes each renewal, and asks every ten seconds, is served.
fn seconds_played(shop: &Shop, issued: &Value, start: i64) -> i64 {
    let (edge, mut token) = (shop.project.core(), issued["token"].as_str().unwrap().to_owned());
    let file = format!("/vod/{}/seg_0.m4s", issued["title"].as_str().unwrap());
    let is_refused = |elapsed: &i64| {
        let served = Native::default().get(&edge, start + elapsed, &file, &[("cta-common-access-token", &token)]);
        token = served.headers.text("cta-common-access-token").map_or(token.clone(), Into::into);
        served.status != 200
    };
    (0..7 * HOUR).step_by(10).find(is_refused).unwrap()
}

#[test]
fn a_rental_of_a_minute_plays_for_a_minute() {
    let (shop, clock) = Shop::with_clock(lenient(POLICY));
    let (kid, _) = shop.new_key("keyed");
    let mint = |title: &str| shop.api.mint(json!({ "account": "alice", "paths": format!("/vod/{title}/") }));
    ["clear", "keyed"].iter().for_each(|title| rent(&shop, "alice", title, 60));
    assert_eq!(seconds_played(&shop, &mint("clear"), clock.now()), 60);

    // Until its first licence it has no end, so the token has its five minutes, and no renewal.
    let first = mint("keyed");
    assert_eq!(shop.outcome(first["token"].as_str().unwrap(), &kid), "granted");
    assert_eq!([first, mint("keyed")].map(|issued| seconds_played(&shop, &issued, clock.now())), [300, 60]);
}

/// `tests/table/ends.cases.toml` shows what such a `catr` does where `renew_until` is not read.
#[test]
fn a_token_with_a_near_end_also_stops_an_edge_that_does_not_know_of_ends() {
    let (shop, clock) = Shop::with_clock(lenient(POLICY));
    shop.sell("alice", "film");
    let stopper = json!({ "0": 0, "1": 0, "2": 0 });
    for (left, is_stated, catr) in
        [(HOUR, true, stopper), (7 * HOUR, true, Value::Null), (99 * HOUR, false, Value::Null)]
    {
        shop.put("/v1/accounts/alice/subscriptions/film", json!({ "until": clock.now() + left }));
        let issued = shop.api.mint(json!({ "account": "alice", "paths": "/vod/film/", "format": "jws" }));
        let payload = from_base64(issued["token"].as_str().unwrap().split('.').nth(1).unwrap()).unwrap();
        let claims: Value = serde_json::from_slice(&payload).unwrap();
        assert_eq!((claims["renew_until"].as_i64(), &claims["catr"]), (is_stated.then(|| clock.now() + left), &catr));
    }
}

#[test]
fn a_viewer_plays_until_the_first_gap_in_any_of_the_tokens_titles() {
    let ((shop, clock), mut random) = (Shop::with_clock(lenient(POLICY)), fastrand::Rng::with_seed(5));
    let (now, products) = (clock.now(), [("a", "film"), ("b", "film"), ("c", "film"), ("d", "sequel")]);
    for (id, title) in products {
        shop.put(&format!("/v1/products/{id}"), json!({ "kind": "base", "titles": [title] }));
    }
    for number in 0..30 {
        let (account, mut periods) = (format!("viewer{number}"), Vec::new());
        for (id, title) in products {
            let from = if matches!(id, "a" | "d") { 0 } else { pick(&mut random, &[0, 100, 400, 410, 900]) };
            let until =
                pick(&mut random, &[Some(100), Some(400), Some(500), Some(8 * HOUR), None]).map(|span| from + span);
            let period = json!({ "from": now + from, "until": until.map(|until| now + until) });
            shop.put(&format!("/v1/accounts/{account}/subscriptions/{id}"), period);
            periods.push((title, from..until.unwrap_or(i64::MAX)));
        }
        let titles = pick(&mut random, &[&["film"][..], &["film", "sequel"]]);
        let holds = |title: &&str, time| periods.iter().any(|(held, period)| held == title && period.contains(&time));
        let gap = (0..6 * HOUR).find(|&time| !titles.iter().all(|title| holds(title, time))).unwrap_or(6 * HOUR);
        let issued = shop.api.mint(json!({
            "account": account, "title": "film", "paths": titles.iter().map(|title| format!("/vod/{title}/")).collect::<Vec<_>>(),
            "format": pick(&mut random, &["cwt", "jws"]), "runtime": pick(&mut random, &[None, Some(HOUR)]),
        }));
        assert_eq!(seconds_played(&shop, &issued, now), gap, "{periods:?} for {titles:?}");
    }
}

#[test]
fn a_rental_starts_only_when_what_opens_it_is_handed_out() {
    let (shop, clock) = Shop::with_clock(lenient(POLICY));
    let (kid, _) = shop.new_key("keyed");
    shop.sell("alice", "free");
    let mint = |title: &str, paths: Value, more: Value| {
        let mut request = json!({ "account": "alice", "title": title, "paths": paths });
        request.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        shop.api.as_backend("POST", "/v1/tokens", request)
    };
    ["clear", "other", "keyed"].iter().for_each(|title| rent(&shop, "alice", title, HOUR));

    let too_long = json!({ "cdn": "x".repeat(9000) });
    assert_eq!(outcome(mint("clear", json!("/vod/clear/"), too_long)), "400 bad_request");
    assert_eq!(outcome(mint("clear", json!(["/vod/clear/", "/vod/unheld/"]), json!({}))), "403 not_entitled");
    // These name the rental, and do not open it.
    (0..10).for_each(|_| assert_eq!(mint("clear", json!("/vod/free/"), json!({})).0, 200));
    assert_eq!(outcome(mint("clear", json!("/vod/clear/"), json!({}))), "429 too_many_sessions");
    let token = mint("keyed", json!("/vod/keyed/"), json!({})).1["token"].take();
    let with_unknown = json!({ "kids": [kid, "00000000-0000-4000-8000-000000000000"] });
    assert_eq!(outcome(shop.license(token.as_str().unwrap(), "clearkey", with_unknown)), "404 unknown_key");
    assert_eq!(started(&shop), [""; 0]);

    clock.advance(Duration::from_secs(10));
    assert_eq!(mint("free", json!(["/vod/free/", "^/vod/other/"]), json!({})).0, 200);
    assert_eq!(shop.outcome(token.as_str().unwrap(), &kid), "granted");
    assert_eq!(started(&shop), ["rent-other", "rent-keyed"]);
}

#[test]
fn a_head_request_for_a_key_starts_no_rental() {
    let shop = Shop::open(super::lenient("[[route]]\npath = '/vod/*/'"));
    shop.put("/v1/products/rent", json!({ "kind": "rental", "titles": ["film"], "window": 600 }));
    shop.put("/v1/accounts/alice/subscriptions/rent", json!({}));
    let ((kid, key), token) = (shop.new_key("film"), shop.token("alice", "film"));
    let target = format!("/cat/{token}/license/hls/{kid}");
    let head = catgate_tests::client::send(shop.api.address, "HEAD", &target, &[]);
    assert_eq!((head.status, head.header("content-length").as_deref()), (200, Some("16")));
    assert_eq!(shop.api.audit("kind=license")[0]["scheme"], "hls_head");
    assert!(shop.api.audit("kind=rental_started").is_empty());
    assert_eq!(shop.hls_key(&token, &kid).body, key);
    assert_eq!(shop.api.audit("kind=rental_started").len(), 1);
}
