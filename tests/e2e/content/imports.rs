//! Products and subscriptions as people write them.

use catgate_tests::content::Shop;
use catgate_tests::project::{Project, Run};
use serde_json::{Value, json};

/// 2100-01-01T00:00:00Z.
const FAR: i64 = 4_102_444_800;

fn shop() -> Shop {
    let shop = Shop::open(Project::sample());
    for id in ["films", "sport"] {
        shop.put(&format!("/v1/products/{id}"), json!({ "kind": "base", "titles": [id] }));
    }
    shop
}

fn import(shop: &Shop, content: &str, flags: &[&str]) -> Run {
    shop.project.write("file", content);
    shop.project.run(&[&["content", "subscriptions", "import", "file"], flags].concat())
}

fn held(shop: &Shop, account: &str) -> Value {
    let (_, held) = shop.api.as_admin("GET", &format!("/v1/accounts/{account}/subscriptions"), Value::Null);
    let brief = |one: &Value| json!([one["product"], one["until"], one["active"]]);
    held["subscriptions"].as_array().unwrap().iter().map(brief).collect()
}

#[test]
fn a_subscriptions_times_may_be_text() {
    let (shop, target) = (shop(), "/v1/accounts/alice/subscriptions/films");
    for until in [json!("2100-01-01T01:00:00+01:00"), json!("2099-12-31"), json!(FAR.to_string()), json!(FAR)] {
        let held = shop.put(target, json!({ "from": "2026-02-01", "until": until }));
        assert_eq!([&held["from"], &held["until"]], [1_769_904_000, FAR], "{until}");
    }
    for until in [json!("soon"), json!(""), json!(true), json!("2100-01-01 12:00")] {
        let (status, refusal) = shop.api.as_admin("PUT", target, json!({ "until": until }));
        assert!(status == 400 && refusal["message"].as_str().unwrap().contains("`until`"), "{refusal}");
    }
}

#[test]
fn titles_joined_by_a_comma_are_warned_of() {
    let run = Project::sample().run(&["content", "products", "set", "p", "--kind", "base", "--title", "a,b"]);
    assert!(run.stderr.contains("`a,b` is taken as one title; repeat --title"), "{run:?}");
}

#[test]
fn subscriptions_are_read_from_a_list_or_from_csv() {
    let shop = shop();
    let list =
        import(&shop, "\u{feff}alice\r\n\r\n bob \r\nalice\r\n", &["--product", "films", "--until", "2099-12-31"]);
    assert_eq!((list.ok(), held(&shop, "bob")), ("Set 2 subscriptions".into(), json!([["films", FAR, true]])));

    let csv =
        "Plan;Customer ID;Notes;End date\nsport;alice;x;\n;carol;\"a;b\";2100-01-01T00:00:00Z\nfilms;bob;;2019-12-31\n";
    let run = import(&shop, csv, &["--product", "films"]);
    assert!(run.stderr.contains("are ignored: `Notes`"), "{run:?}");
    assert_eq!(run.ok(), "Set 3 subscriptions, 1 of them already over");
    assert_eq!(held(&shop, "alice"), json!([["films", FAR, true], ["sport", null, true]]));
    assert_eq!(held(&shop, "carol"), json!([["films", FAR, true]]));
    assert_eq!(held(&shop, "bob"), json!([["films", 1_577_836_800, false]]));
}

#[test]
fn a_file_with_one_mistake_sets_nothing() {
    let shop = shop();
    for (content, cause) in [
        ("account,product\nalice,films\nbob,flims\n", "line 3: there is no product `flims`"),
        ("account,product,until\nalice,films,\nbob,films,01/02/2030\n", "line 3: `01/02/2030` is neither"),
        ("account,product,until\nalice,films,\nbob,films,46200\n", "line 3: `46200` is too small for Unix seconds"),
        ("account,product,from\nalice,films,\nbob,films,2027\n", "line 3: `2027` is too small for Unix seconds"),
        ("account,product\nalice,films\nbob,\n", "line 3 has no product"),
        ("account,product,until\nalice,films,\nalice,films,2099-01-01\n", "line 2 and line 3 give `alice` two periods"),
        ("account,product\nalice,films\nbob", "line 3: there are fewer cells"),
        ("alice,films\nbob,films\n", "line 1"),
        ("account,product\n", "there are no ids"),
        ("", "there are no ids"),
    ] {
        let error = import(&shop, content, &[]).error();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(held(&shop, "alice"), json!([]));
}
