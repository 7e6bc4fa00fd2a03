//! Products and subscriptions, and how they gate tokens and licences.

use std::time::Duration;

use catgate_control::time::{DAY, HOUR};
use catgate_tests::content::{Shop, eme_kid, outcome};
use catgate_tests::project::Project;
use serde_json::{Value, json};

fn seconds(count: i64) -> Duration {
    Duration::from_secs(count.unsigned_abs())
}

#[test]
fn each_kind_of_product_grants_its_titles_and_is_offered_for_them() {
    let shop = Shop::open(Project::sample());
    let products = [
        ("base", "--title news --title film", ["film", "news"].as_slice()),
        ("catalogue", "--title film*", &["film", "film2"]),
        ("channel", "--title sport-1", &["sport-1"]),
        ("package", "--title sport-*", &["sport-1", "sport-é"]),
        ("purchase", "--title film --name Forever", &["film"]),
        ("rental", "--title film --window 48h", &["film"]),
    ];
    for (kind, options, granted) in products {
        shop.run(&format!("products set {kind} --kind {kind} {options}"));
        shop.run(&format!("subscriptions set {kind}-holder {kind}"));
        let titles = ["film", "film2", "Film", "fil", "news", "newsx", "sport", "sport-1", "sport-é"];
        let minted = titles.into_iter().filter(|title| shop.try_mint(&format!("{kind}-holder"), title).0 == 200);
        assert_eq!(minted.collect::<Vec<_>>(), granted, "{kind}");
    }

    let (status, refusal) = shop.try_mint("nobody", "film");
    assert_eq!((status, &refusal["error"], &refusal["title"]), (403, &json!("not_entitled"), &json!("film")));
    let offers = refusal["offers"].as_array().unwrap();
    assert_eq!(
        offers.iter().map(|offer| &offer["id"]).collect::<Vec<_>>(),
        ["base", "catalogue", "purchase", "rental"]
    );
    assert_eq!((&offers[2]["name"], &offers[3]["window"]), (&json!("Forever"), &json!(2 * DAY)));
    assert_eq!(shop.try_mint("base-holder", "unlisted").1["offers"], json!([]));
}

#[test]
fn a_change_holds_from_the_next_mint_refresh_and_licence() {
    let shop = Shop::open(Project::sample());
    let (kid, _) = shop.new_key("film");
    shop.sell("alice", "film");
    let token = shop.token("alice", "film");
    let refresh = || outcome(shop.api.as_backend("POST", "/v1/tokens/refresh", json!({ "token": token })));
    let all = || [outcome(shop.try_mint("alice", "film")), refresh(), shop.outcome(&token, &kid)];

    shop.run("subscriptions delete alice film");
    assert_eq!(all(), ["403 not_entitled"; 3]);
    let (_, refusal) = shop.license(&token, "clearkey", json!({ "kids": [eme_kid(&kid)] }));
    assert_eq!((&refusal["title"], &refusal["offers"][0]["id"]), (&json!("film"), &json!("film")));
    shop.run("subscriptions set alice film --for 30d");
    assert_eq!(all(), ["granted"; 3]);
    shop.run("products set film --kind catalogue --title another");
    assert_eq!(all(), ["403 not_entitled"; 3]);

    let kinds = ["subscription_set", "subscription_deleted", "product_set"];
    assert_eq!(kinds.map(|kind| shop.api.audit(&format!("kind={kind}")).len()), [2, 1, 2]);
}

#[test]
fn a_subscription_holds_from_its_start_to_just_before_its_end() {
    let (shop, clock) = Shop::with_clock(Project::sample());
    shop.sell("alice", "film");
    shop.put("/v1/accounts/alice/subscriptions/film", json!({ "from": clock.now() + 10, "until": clock.now() + 20 }));
    let statuses = [9, 1, 9, 1].map(|step| {
        clock.advance(seconds(step));
        shop.try_mint("alice", "film").0
    });
    assert_eq!(statuses, [403, 200, 200, 403]);
}

#[test]
fn a_rentals_window_opens_at_its_first_use_and_only_once() {
    let (shop, clock) = Shop::with_clock(Project::sample());
    let (kid, _) = shop.new_key("film");
    let rent = |title: &str| {
        shop.put(
            &format!("/v1/products/rent-{title}"),
            json!({ "kind": "rental", "titles": [title], "window": 2 * HOUR }),
        );
        shop.put(&format!("/v1/accounts/alice/subscriptions/rent-{title}"), json!({ "until": clock.now() + HOUR }))
    };
    let window_ends = |title: &str| {
        let (_, held) = shop.api.as_admin("GET", "/v1/accounts/alice/subscriptions", Value::Null);
        let mut held = held["subscriptions"].as_array().unwrap().iter();
        held.find(|held| held["product"] == format!("rent-{title}")).unwrap()["window_ends"].as_i64()
    };
    rent("film");
    let token = shop.token("alice", "film");
    shop.sell("alice", "film");
    assert_eq!((shop.outcome(&token, &kid), window_ends("film")), ("granted".into(), None));

    assert_eq!(shop.api.as_admin("DELETE", "/v1/accounts/alice/subscriptions/film", Value::Null).0, 204);
    clock.advance(seconds(HOUR - 1));
    let ends = clock.now() + 2 * HOUR;
    assert_eq!((shop.outcome(&token, &kid), window_ends("film")), ("granted".into(), Some(ends)));
    clock.advance(seconds(10));
    assert_eq!(rent("film")["window_ends"], ends);
    clock.advance(seconds(2 * HOUR - 11));
    assert_eq!(shop.outcome(&token, &kid), "granted");
    clock.advance(seconds(1));
    assert_eq!(shop.outcome(&token, &kid), "403 not_entitled");
    rent("film");
    assert_eq!(shop.outcome(&token, &kid), "granted");

    rent("clear");
    rent("forgotten");
    shop.token("alice", "clear");
    assert_eq!(window_ends("clear"), Some(clock.now() + 2 * HOUR));
    clock.advance(seconds(HOUR));
    assert_eq!(outcome(shop.try_mint("alice", "forgotten")), "403 not_entitled");
}

#[test]
fn the_api_takes_the_admin_credential_and_names_each_mistake() {
    let shop = Shop::open(Project::sample());
    let product = shop.put("/v1/products/a%2Fb", json!({ "kind": "purchase", "name": "<b>", "titles": ["film"] }));
    shop.put("/v1/accounts/al%20ice/subscriptions/a%2Fb", json!({}));
    assert_eq!(shop.api.as_admin("GET", "/v1/products/a%2Fb", Value::Null), (200, product.clone()));
    assert_eq!(shop.api.as_admin("GET", "/v1/products", Value::Null).1, json!({ "products": [product] }));
    assert_eq!(
        serde_json::from_str::<Value>(&shop.run("products list --json")).unwrap(),
        json!({ "products": [product] })
    );

    let held = "/v1/accounts/bob/subscriptions/a%2Fb";
    for (method, target, body, status, cause) in [
        ("PUT", "/v1/products/p", json!({ "kind": "base", "titles": [] }), 400, "at least one title"),
        ("PUT", "/v1/products/p", json!({ "kind": "base", "titles": ["a*b"] }), 400, "only at the end"),
        ("PUT", "/v1/products/p", json!({ "kind": "base", "titles": ["a "] }), 400, "no space at either end"),
        ("PUT", "/v1/products/p", json!({ "kind": "channel", "titles": ["a*"] }), 400, "one title"),
        ("PUT", "/v1/products/p", json!({ "kind": "rental", "titles": ["a"] }), 400, "needs a window"),
        ("PUT", "/v1/products/p", json!({ "kind": "bundle", "titles": ["a"] }), 400, "unknown variant `bundle`"),
        ("PUT", "/v1/products/p%1B", json!({ "kind": "base", "titles": ["a"] }), 400, "no control character"),
        ("PUT", "/v1/products/a%2Fb", json!({ "kind": "base", "titles": ["a"] }), 409, "kind cannot change"),
        ("DELETE", "/v1/products/a%2Fb", Value::Null, 409, "`al ice`"),
        ("GET", "/v1/products/p", Value::Null, 404, "no product `p`"),
        ("PUT", "/v1/accounts/bob/subscriptions/p", json!({}), 404, "no product `p`"),
        ("PUT", held, json!({ "until": 4_000_000_000_i64 }), 400, "a purchase has no end"),
        ("PUT", held, json!({ "from": 1_769_904_000_000_i64 }), 400, "looks like milliseconds"),
        ("PUT", held, json!({ "ends": 1 }), 400, "unknown field `ends`"),
        ("DELETE", held, Value::Null, 404, "has no subscription"),
        ("GET", "/v1/accounts/%FF/subscriptions", Value::Null, 400, "not UTF-8"),
    ] {
        assert_eq!(shop.api.as_backend(method, target, body.clone()).0, 401, "{method} {target}");
        let (got, answer) = shop.api.as_admin(method, target, body);
        assert!(got == status && answer["message"].as_str().unwrap().contains(cause), "{target}: {got} {answer}");
    }
    assert_eq!(shop.as_packager("GET", "/v1/products").0, 401);

    shop.project.run(&["content", "subscriptions", "delete", " al ice\n", "a/b"]).ok();
    shop.run("products delete a/b");
    assert_eq!(shop.run("products list"), "ID  KIND  NAME  WINDOW  OFFLINE  TITLES");
}
