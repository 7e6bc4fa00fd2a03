//! Where a viewer's position comes from, and where it must not go.

use catgate_core::location::Location;
use catgate_tests::edge::Edge;
use catgate_tests::origin::{Origin, response};
use catgate_tests::project::{Project, SEGMENT, TITLE};
use serde_json::{Value, json};

use super::rig::{Rig, london};

#[test]
fn a_circle_ends_at_its_radius_and_the_log_has_no_coordinates() {
    let mut rig = Rig::new("");
    rig.location = Some(london());
    // Paris is 343.56 km away.
    for (metres, reason) in [(343_600, "ok"), (343_500, "geo")] {
        let token = rig.token(json!({ "catgeocoord": [[0, 0, 1], [48.8566, 2.3522, metres]] }));
        let answer = rig.get(10, &token, SEGMENT);
        assert_eq!((answer.reason.as_str(), &answer.record["country"]), (reason, &json!("GB")));
        assert!(!["51.507", "0.1278", "48.856"].iter().any(|digits| answer.record.to_string().contains(digits)));
    }
}

#[test]
fn half_a_position_or_an_impossible_one_is_unknown() {
    let mut rig = Rig::new("");
    let anywhere = rig.token(json!({ "catgeocoord": [[0, 0, 30_000_000]] }));
    for (latitude, longitude, reason) in
        [(0.0, Some(9.0), "ok"), (0.0, Some(0.0), "geo"), (9.0, None, "geo"), (91.0, Some(9.0), "geo")]
    {
        rig.location = Some(Location { latitude: Some(latitude), longitude, ..london() });
        assert_eq!(rig.reason(&anywhere), reason, "{latitude} {longitude:?}");
    }
}

#[test]
fn the_geo_cache_keeps_a_position_and_opens_an_entry_that_has_none() {
    let mut rig = Rig::new("[geo]\nservice = \"https://geo.example.com\"\ncache_entries = 1");
    let tokens = [json!({ "catgeoiso3166": ["GB"] }), json!({ "geohash": "gcpv" })].map(|claims| rig.token(claims));
    let stored = |location: Value| {
        let url = "https://geo.example.com/203.0.113.7";
        json!({ "v": 1, "url": url, "fetched_ms": rig.start * 1000, "seconds": 300, "location": location }).to_string()
    };
    let entries = [(stored(json!({ "country": "GB", "network": [] })), "geo"), (stored(json!(london())), "ok")];
    for (entry, reason) in entries {
        rig.store.insert("geo_0".into(), entry);
        assert_eq!([rig.reason(&tokens[0]), rig.reason(&tokens[1])], ["ok", reason]);
    }
}

#[test]
fn a_geo_service_whose_coordinates_are_not_numbers_has_no_outage() {
    let service = Origin::new(|_| response(200, &[], r#"{"country": "GB", "latitude": "51 N", "longitude": {}}"#));
    let project = Project::sample();
    project.extend_policy(&format!("[geo]\nservice = \"{}\"", service.url()));
    let edge = Edge::watching(&project);
    for (claim, reason) in [("catgeoiso3166=GB", "ok"), ("geohash=g", "geo")] {
        let token = project.run(&["token", "mint", "--path", TITLE, "--claim", claim]).ok();
        assert_eq!(edge.reason(&token, SEGMENT), reason);
    }
}

#[test]
fn an_override_gives_a_position_which_stays_with_its_country() {
    let project = Project::sample();
    project
        .extend_policy("[[geo.override]]\nip = \"127.0.0.0/8\"\ncountry = \"GB\"\nlatitude = 51.5\nlongitude = -0.12");
    let token = project.run(&["token", "mint", "--path", TITLE, "--claim", "geohash=gcp"]).ok();
    let check = |flags: &[&str]| project.run(&[&["check", "--token", &token, SEGMENT], flags].concat());
    check(&[]).ok();
    assert!(check(&["--country", "FR"]).stdout.contains("an unknown position"));
    assert!(check(&["--position", "151.2,-33.9"]).error().contains("from -90 to 90"));
}
