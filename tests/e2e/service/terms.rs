//! A token's lifetime and countries, and errors that name the member.

use catgate_control::territory::location_in;
use catgate_service::MintRequest;
use catgate_tests::native::Native;
use catgate_tests::project::{MASTER, Project, TITLE};
use catgate_tests::service::Service;
use serde_json::json;

use super::{Rig, request};

#[test]
fn a_lifetime_and_countries_hold_at_the_edge_and_across_refreshes() {
    let rig = Rig::new("");
    for format in ["cwt", "jws"] {
        let countries = Some(vec!["gb".into(), "US-NY".into()]);
        let asked = MintRequest { lifetime: Some(90), countries, format: Some(format.into()), ..request("alice") };
        let first = rig.mint(asked).unwrap();
        rig.wait(60);
        let second = rig.refresh(&first).unwrap();
        for issued in [first, second] {
            let reason = |place| {
                let mut edge = Native::default();
                edge.location = Some(location_in(place));
                edge.get(&rig.project.core(), rig.clock.now(), &format!("/cat/{}{MASTER}", issued.token), &[]).reason()
            };
            assert_eq!(
                [Some("GB"), Some("US-NY"), Some("US-CA"), Some("FR"), None].map(reason),
                ["ok", "ok", "geo", "geo", "geo"]
            );
            assert_eq!(issued.expires_in, 90);
        }
    }
}

#[test]
fn a_bad_member_is_named() {
    let project = Project::sample();
    let service = Service::start(&project, &[]);
    for (member, value, words) in [
        ("lifetime", json!(0), "is 0"),
        ("lifetime", json!(172_801), "`max_lifetime` is"),
        ("lifetime", json!("5m"), "expected"),
        ("countries", json!([]), "leave it out"),
        ("countries", json!("UK"), "write `GB`"),
        ("countries", json!([44]), "expected a string"),
        ("max_streams", json!(0), "from 1 to 1000"),
        ("max_devices", json!(1001), "from 1 to 1000"),
        ("device", json!(""), "1 to 256 bytes"),
        ("device_name", json!("a\u{0}"), "no control character"),
        ("end", json!([""]), "1 to 256 bytes"),
        ("market", json!("EU"), "list each country"),
        ("paths", json!("vod"), "does not start with"),
        ("format", json!("jwt"), "`cwt` or `jws`"),
    ] {
        let mut request = json!({ "account": "alice", "paths": TITLE });
        request[member] = value;
        let (status, answer) = service.as_backend("POST", "/v1/tokens", request);
        assert!(
            status == 400 && answer["member"] == member && answer["message"].to_string().contains(words),
            "{answer}"
        );
    }
    let both = json!({ "account": "alice", "paths": TITLE, "lifetime": 60, "runtime": 60 });
    assert_eq!(service.as_backend("POST", "/v1/tokens", both).1["member"], "lifetime");
}
