//! A token reaches only what the account holds.

use catgate_tests::content::{Shop, outcome};
use catgate_tests::native::Native;
use catgate_tests::project::Project;
use serde_json::{Value, json};

use super::lenient;

const VOD: &str = "[[route]]\npath = '/vod/*/'";

fn mint(shop: &Shop, title: &str, paths: Value) -> String {
    outcome(shop.api.as_backend("POST", "/v1/tokens", json!({ "account": "alice", "title": title, "paths": paths })))
}

#[test]
fn a_dot_segment_in_a_scope_is_refused() {
    let shop = Shop::open(lenient(VOD));
    shop.put("/v1/products/sport", json!({ "kind": "package", "titles": ["sport-*"] }));
    shop.put("/v1/accounts/alice/subscriptions/sport", json!({}));
    for path in ["/vod/sport-1/../", "/vod/sport-1/%2e%2E/", "/vod/sport-1/.%2e", "/vod/./sport-1/"] {
        assert_eq!(mint(&shop, "sport-1/..", json!(path)), "400 bad_request", "{path}");
        for format in ["cwt", "jws"] {
            let error = shop.project.run(&["token", "mint", "--path", path, "--format", format]).error();
            assert!(error.contains("has a dot segment"), "{error}");
        }
    }
}

#[test]
fn an_expression_means_in_a_cwt_what_it_means_alone() {
    let project = Project::sample();
    let token = project.token_with(|spec| spec.paths = vec!["^?:/vod/".into()]);
    let target = format!("/cat/{token}/vod/premium/a.m4s");
    assert_eq!(Native::default().get(&project.core(), catgate_control::time::now(), &target, &[]).reason(), "path");
}

#[test]
fn every_form_of_path_needs_the_titles_that_it_opens() {
    let shop = Shop::open(lenient(&format!(
        "{VOD}\n[[route]]\npath = '/vod/special/'\n[[route]]\npath = '/vod/*/extras/*/'\n\
         [[route]]\npath = '/live/sport/'\n[[route]]\npath = '/trailers/*/'\npublic = true"
    )));
    shop.sell("alice", "film");
    shop.sell("bob", "sport");
    for path in [
        "/vod/unreleased/",
        "/vod/unreleased",
        "/vod/unreleased/*/",
        "/vod/unreleased/film/",
        "/*/unreleased/",
        "/vod/special/",
        "/live/sport/",
        "^/vod/unreleased/",
        "^/vod/(film|unreleased)/.*",
        "^/vod/film/|/vod/unreleased/",
        "^/vod/[fF]ilm/",
    ] {
        assert_eq!(mint(&shop, "film", json!(["/vod/film/", path])), "403 not_entitled", "{path}");
    }
    for path in ["/vod/film/extras/1/", "/trailers/unreleased/", "^/vod/film(/|$)", "/vod/film/master.m3u8"] {
        assert_eq!(mint(&shop, "film", json!(["/vod/film/", path])), "granted", "{path}");
    }
    assert!(shop.api.audit("kind=mint").iter().all(|record| record.get("spans_titles").is_none()));
}

#[test]
fn a_routes_title_counts_without_rights_or_a_mark_and_stays_out_of_the_bundle() {
    let shop = Shop::open(lenient("[[route]]\npath = '/vod/title_*/'\ntitle = 'vod_{1}'"));
    shop.sell("alice", "vod_1");
    let paths = ["/vod/title_2/", "/vod/title_1/"];
    assert_eq!(paths.map(|path| mint(&shop, "vod_1", json!(path))), ["403 not_entitled", "granted"]);
    assert_eq!(shop.api.mint(json!({ "account": "alice", "paths": paths[1] }))["title"], "vod_1");
    assert!(!shop.project.policy().bundle_json().contains("vod_"));

    let unread = lenient("[[route]]\npath = '/vod/*/'\ntitle = '{2}'").policy();
    assert!(unread.warnings.iter().any(|warning| warning.contains("the `title` of route `/vod/*/` is ignored")));
}

#[test]
fn a_routes_title_does_not_change_the_title_that_a_mark_is_made_from() {
    let shop = Shop::open(lenient(
        "[[route]]\npath = '/vod/*/'\n[route.watermark]\nsegments = ['seg_{number}.m4s']\nidentity = 'mark'\na = '{path}'\nb = '{dir}/b.{file}'\n\
         [[route]]\npath = '/vod/title_*/'\ntitle = 'vod_{1}'",
    ));
    shop.put("/v1/products/all", json!({ "kind": "base", "titles": ["*"] }));
    shop.put("/v1/accounts/alice/subscriptions/all", json!({}));
    assert_eq!(shop.api.mint_for("alice")["title"], "title_12345");
}

#[test]
fn a_scope_that_spans_titles_is_flagged_and_a_new_policy_refuses_it() {
    for routes in [VOD, "[[route]]\npath = '/vod/'", ""] {
        let (old, new) = (Shop::open(lenient(routes)), Project::sample());
        new.extend_policy(routes);
        let new = Shop::open(new);
        for (shop, expected) in [(&old, "granted"), (&new, "403 spans_titles")] {
            shop.sell("alice", "film");
            assert_eq!(mint(shop, "film", json!("/vod/film/")), "granted");
            for path in ["/vod/", "/", "/vod/f*/", "^/vod/film"] {
                assert_eq!(mint(shop, "film", json!(path)), expected, "{path} under {routes}");
            }
        }
        let flags: Vec<_> = old.api.audit("kind=mint").iter().map(|record| record["spans_titles"] == true).collect();
        assert_eq!(flags, [false, true, true, true, true]);
    }
}

#[test]
fn a_refresh_needs_every_title_that_the_mint_did() {
    let shop = Shop::open(lenient(VOD));
    ["film", "sequel"].iter().for_each(|title| shop.sell("alice", title));
    let issued = shop.api.mint(json!({ "account": "alice", "title": "film", "paths": "^/vod/(film|sequel)/" }));
    shop.run("subscriptions delete alice sequel");
    let (status, refusal) = shop.api.as_backend("POST", "/v1/tokens/refresh", json!({ "token": issued["token"] }));
    assert_eq!((status, &refusal["title"]), (403, &json!("sequel")));
}

#[test]
fn ten_thousand_routes_load_with_their_warnings_and_are_all_reached() {
    let routes =
        (0..5000).map(|n| format!("[[route]]\npath = '/c{n}/*/'\nvpn = 'deny'\n[[route]]\npath = '/c{n}/*/hd/'\n"));
    let policy = std::sync::Arc::new(lenient(&routes.collect::<String>()).policy());
    assert_eq!(policy.warnings.iter().filter(|warning| warning.contains("does not inherit its `vpn`")).count(), 5000);
    let atlas = catgate_control::reach::Atlas::new(policy);
    assert_eq!(atlas.reach(&["/".into()], Default::default()).unwrap().homes("film").len(), 10_000);
}

#[test]
fn a_title_that_is_named_like_a_folder_of_titles_does_not_open_them() {
    let project = Project::sample();
    project.extend_policy("[[route]]\npath = '/live/news/'\n[[route]]\npath = '/live/sport/'");
    let shop = Shop::open(project);
    shop.sell("alice", "live");
    shop.sell("bob", "sport");
    for path in ["/live/", "/live", "/live/sport/", "/live/*/", "/live/sport/hd/", "^/live/.*", "^/live/(news|sport)/"]
    {
        assert_eq!(mint(&shop, "live", json!(path)), "403 not_entitled", "{path}");
    }
    assert_eq!(mint(&shop, "live", json!("/live/news/")), "granted");
    shop.api.mint(json!({ "account": "bob", "title": "sport", "paths": "/live/sport/" }));
}
