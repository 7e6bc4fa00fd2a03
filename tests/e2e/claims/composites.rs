//! `or`, `nor`, `and` and `crit`.

use catgate_core::location::Location;
use catgate_core::{Inquiry, block_on};
use catgate_tests::project::{Project, SEGMENT, TITLE};
use serde_json::{Value, json};

use super::rig::{HEADER, Rig, london};

const NO: u8 = 0;
const UNKNOWN: u8 = 1;
const YES: u8 = 2;

/// One of each kind of test, with its truth for the rig's viewer.
fn tests(rig: &Rig) -> Vec<(Value, u8)> {
    let (has_address, location) = (rig.peer.is_some(), rig.location.clone().filter(|_| rig.peer.is_some()));
    let location = location.unwrap_or_default();
    let given = |is_known, truth| if is_known { truth } else { UNKNOWN };
    let (has_country, has_position) = (location.country.is_some(), location.latitude.is_some());
    vec![
        (json!({ "catm": "GET" }), YES),
        (json!({ "catm": "HEAD" }), NO),
        (json!({ "paths": TITLE }), YES),
        (json!({ "catu": { "8": { "0": ".ts" } } }), NO),
        (json!({ "exp": rig.start }), NO),
        (json!({ "nbf": rig.start }), YES),
        (json!({ "aud": "another" }), NO),
        (json!({ "iss": "another" }), NO),
        (json!({ "cath": { "x-absent": {} } }), NO),
        (json!({ "paths": "^(a{100}){100}" }), UNKNOWN),
        (json!({ "paths": "^(?=a)" }), UNKNOWN),
        (json!({ "paths": "/vod/../" }), UNKNOWN),
        (json!({ "catnip": "203.0.113.0/24" }), given(has_address, YES)),
        (json!({ "ip": "192.0.2.0/24" }), given(has_address, NO)),
        (json!({ "catnip": [64496] }), given(location.asn.is_some(), YES)),
        (json!({ "catnip": [64497] }), given(location.asn.is_some(), NO)),
        (json!({ "catgeoiso3166": ["GB"] }), given(has_country, YES)),
        (json!({ "catgeoiso3166": ["US-NY"] }), given(has_country, NO)),
        (json!({ "catgeoiso3166": ["GB-SCT"] }), given(!location.regions.is_empty(), NO)),
        (json!({ "geohash": "gcpv" }), given(has_position, YES)),
        (json!({ "catgeocoord": [[48.86, 2.35, 1000]] }), given(has_position, NO)),
    ]
}

/// Kleene's logic: `and` is the least, `or` the greatest, and negation turns the order round.
fn composite(random: &mut fastrand::Rng, tests: &[(Value, u8)], levels: usize) -> (Value, u8) {
    let (count, operator) = (random.usize(1..=2), random.usize(..3));
    let (members, truths): (Vec<_>, Vec<_>) = (0..count)
        .map(|_| {
            let (mut member, truth) = tests[random.usize(..tests.len())].clone();
            if levels == 1 || random.bool() {
                return (member, truth);
            }
            let (inner, inner_truth) = composite(random, tests, levels - 1);
            if random.bool() {
                return (inner, inner_truth);
            }
            member.as_object_mut().unwrap().extend(inner.as_object().unwrap().clone());
            (member, truth.min(inner_truth))
        })
        .unzip();
    let (least, greatest) = (*truths.iter().min().unwrap(), *truths.iter().max().unwrap());
    let (label, truth) = [("41", greatest), ("42", YES - greatest), ("43", least)][operator];
    (json!({ label: members }), truth)
}

#[test]
fn a_token_passes_exactly_when_three_valued_logic_says_yes() {
    let (mut rig, mut random, mut seen) = (Rig::new(""), fastrand::Rng::with_seed(41), [0; 3]);
    let (key, peer) = (rig.key("mac"), rig.peer);
    let everything = Location { asn: Some(64496), regions: vec!["ENG".into()], ..london() };
    let only_country = Location { country: Some("GB".into()), ..Location::default() };
    let places = [Some(everything.clone()), Some(only_country), Some(Location::default()), None];
    for viewer in places.map(|place| (peer, place)).into_iter().chain([(None, Some(everything))]) {
        (rig.peer, rig.location) = viewer;
        let tests = tests(&rig);
        let negated = tests.iter().map(|(test, truth)| (json!({ "42": [test] }), YES - truth));
        for (claims, truth) in negated.chain((0..400).map(|_| composite(&mut random, &tests, 4))) {
            let reason = rig.reason(&rig.spec(claims.clone()).danger_mint_unchecked(&key).unwrap());
            assert_eq!(reason == "ok", truth == YES, "{reason}: {claims} at {:?}, {:?}", rig.peer, rig.location);
            seen[usize::from(truth)] += 1;
        }
    }
    assert!(seen.iter().all(|&count| count > 300), "{seen:?}");
}

#[test]
fn what_is_no_test_refuses_the_token_even_beside_a_member_that_holds() {
    let rig = Rig::new("");
    let claims = json!({
        "sub": "s", "acct": "a", "iat": 1, "cti": "c", "max_height": 480, "market": "SE", "catr": { "0": 0 }, "catif": {},
        "wmver": 1, "renew_until": 1, "catgeoalt": [0, 1], "cnf": {}, "44": {}, "45": [], "-70001": 1, "plan": "gold",
    });
    for (name, value) in claims.as_object().unwrap() {
        for claims in [json!({ "or": [{ "catm": "GET" }, { name: value }] }), json!({ "nor": [{ name: value }] })] {
            assert_eq!(rig.reason(&rig.token(claims.clone())), "unsupported_claim", "{claims}");
        }
    }
    for members in [json!([]), json!([{}]), json!({ "catm": "GET" }), json!([1]), json!([{ "catm": 1 }])] {
        assert_eq!(rig.reason(&rig.token(json!({ "nor": members }))), "malformed", "{members}");
    }
}

#[test]
fn depth_breadth_and_regular_expressions_are_bounded_over_the_whole_token() {
    let (rig, test) = (Rig::new(""), json!({ "catm": "GET" }));
    let deep = |levels| (0..levels).fold(test.clone(), |inner, _| json!({ "43": [inner] }));
    let wide = |count| json!({ "41": vec![&test; 16], "43": vec![&test; count] });
    let searching = |count| json!({ "43": [{ "paths": vec!["^/"; 16] }, { "paths": vec!["^/"; count] }] });
    let reasons = [deep(4), deep(5), wide(16), wide(17), searching(16), searching(17)];
    assert_eq!(reasons.map(|claims| rig.reason(&rig.token(claims))), *["ok", "too_large"].repeat(3));
}

#[test]
fn a_requirement_is_met_in_a_composite_only_if_no_request_escapes_it() {
    let (rig, here, other) = (Rig::new(""), json!({ "paths": TITLE }), json!({ "catm": "GET" }));
    for (composite, members, reason) in [
        ("or", json!([here, { "paths": "/live/" }]), "ok"),
        ("or", json!([here, other]), "missing_claim"),
        ("and", json!([other, here]), "ok"),
        ("and", json!([other]), "missing_claim"),
        ("nor", json!([{ "paths": "/live/" }]), "missing_claim"),
    ] {
        assert_eq!(
            rig.reason(&rig.token(json!({ "catu": null, composite: members }))),
            reason,
            "{composite} {members}"
        );
    }
    assert_eq!(rig.reason(&rig.token(json!({ "exp": null, "and": [{ "exp": rig.start + 60 }] }))), "missing_claim");
}

#[test]
fn renewal_keeps_a_composite_and_does_not_move_its_expiry() {
    let rig = Rig::new("[renewal]");
    let first = rig.token(json!({ "and": [{ "exp": rig.start + 400 }] }));
    let renewed = rig.get(200, &first, SEGMENT).headers.text(HEADER).unwrap();
    assert_eq!([399, 400].map(|seconds| rig.get(seconds, &renewed, SEGMENT).reason), ["ok", "expired"]);
}

#[test]
fn a_licence_is_refused_unless_the_composite_holds_whatever_the_file() {
    let mut rig = Rig::new("");
    rig.location = Some(london());
    let verdicts = |token: String| {
        let request = rig.request(10, &token, "/");
        let mut inquiry = Inquiry::new(&rig.edge, &request);
        let bearer = inquiry.bearers(&rig).unwrap().remove(0);
        [block_on(inquiry.may_use(&bearer, &rig)).is_ok(), block_on(inquiry.is_in_force(&bearer, &rig)).is_ok()]
    };
    for (claims, expected) in [
        (json!({ "or": [{ "paths": "/live/" }, { "nbf": rig.start }] }), [true, true]),
        (json!({ "or": [{ "paths": "/live/" }, { "geohash": "gcpv" }] }), [true, false]),
        (json!({ "or": [{ "paths": "/" }] }), [false, false]),
        (json!({ "nor": [{ "paths": TITLE }] }), [false, false]),
        (json!({ "nor": [{ "catgeoiso3166": ["GB"] }] }), [false, false]),
        (json!({ "and": [{ "exp": rig.start }] }), [false, false]),
    ] {
        assert_eq!(verdicts(rig.token(claims.clone())), expected, "{claims}");
    }
    assert_eq!(verdicts(rig.encrypted(json!({ "geohash": "u09" }), &["geohash"])), [false, true]);
}

#[test]
fn labels_are_checked_and_inspect_names_claims_by_them() {
    let project = Project::sample();
    let policy = project.read("policy.toml");
    let mint = |labels: &str| {
        project.write("policy.toml", format!("{policy}\n{labels}"));
        project.run(&["token", "mint", "--path", TITLE, "--claim", r#"325=[{"313":["HEAD"]}]"#])
    };
    assert!(mint("").error().contains("`claim_labels`"));
    assert!(mint("claim_labels = \"quicr\"").error().contains("expected \"akamai\""));
    assert!(mint("claim_labels = { nor = 312 }").error().contains("which is `catu`"));
    assert!(mint("claim_labels = { or = 325, nor = 325 }").error().contains("which is `or`"));
    let token = mint("claim_labels = { nor = 325 }").ok();
    let shown = project.run(&["token", "inspect", &token]).json();
    assert_eq!((&shown["claims"]["nor"], &shown["warnings"]), (&json!([{ "catm": ["HEAD"] }]), &json!([])));
    assert!(project.run(&["check", "--token", &token, SEGMENT]).ok().contains("`nor` holds"));
}
