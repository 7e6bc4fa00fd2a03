//! What must hold for every token and every URL.

use catgate_control::time;
use catgate_core::config::Algorithm;
use catgate_core::text::{from_base64, to_base64};
use catgate_core::token::Encoding;
use catgate_tests::native::Native;
use catgate_tests::project::{Project, SEGMENT, TITLE};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::{Value, json};

fn for_all<S: Strategy>(cases: u32, inputs: S, holds: impl Fn(S::Value)) {
    let config = Config { cases, rng_seed: RngSeed::Fixed(5007), failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&inputs, |input| {
        holds(input);
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn no_text_passes_for_a_token() {
    let (edge, host, now) = (Project::sample().core(), Native::default(), time::now());
    let starts =
        prop::sample::select(vec![&b""[..], b"\xd8\x3d\xd2\x84", b"\x84\x43\xa1\x01\x26", b"\xd1\x84\x40\xbf"]);
    let cbor = (starts, any::<Vec<u8>>()).prop_map(|(start, rest)| to_base64([start, &rest].concat()));
    let jws = any::<[Vec<u8>; 3]>().prop_map(|parts| parts.map(to_base64).join("."));
    for_all(5000, prop_oneof![cbor, jws, any::<String>()], |token| {
        let served = host.get(&edge, now, SEGMENT, &[("cta-common-access-token", &token)]);
        assert!(matches!(served.status, 401 | 403) && served.asked.is_empty());
    });
}

/// Claims are parsed only after the signature holds, so these are signed.
#[test]
fn no_signed_claims_panic_or_widen_the_scope() {
    let project = Project::sample();
    project.run(&["keys", "new", "--alg", "hs256"]).ok();
    let (policy, edge, host, now) = (project.policy(), project.core(), Native::default(), time::now());
    let key = policy.key_rings[0].signer(None, now).unwrap();
    assert_eq!(key.material.algorithm(), Algorithm::Hs256);

    let numbers = prop_oneof![-3..9_i64, any::<i64>(), Just(i64::MIN), Just(i64::MAX)].prop_map(Value::from);
    let leaves = prop_oneof![
        numbers,
        any::<f64>().prop_map(Value::from),
        "[/^(){}*a-c%.0-9\\\\]{0,12}".prop_map(Value::from),
        Just(json!("hex:00"))
    ];
    let values = leaves.prop_recursive(4, 24, 4, |inner| {
        let map = prop::collection::btree_map("-?[0-8]", inner.clone(), 0..4).prop_map(|map| json!(map));
        prop_oneof![prop::collection::vec(inner, 0..4).prop_map(Value::from), map]
    });
    let names = "exp|nbf|iat|aud|sub|cti|paths|ip|ua|cdnid|max_height|market|market_exp|3[0-2][0-9]"
        .prop_filter("the scope stays", |name| name != "312");
    for_all(5000, prop::collection::vec((names, values), 1..3), |claims| {
        let mut spec = project.spec(&policy);
        spec.claims = claims;
        let token = spec.danger_mint_unchecked(&key).unwrap();
        let inside = host.get(&edge, now + 299, &format!("/cat/{token}{SEGMENT}"), &[]);
        assert!(inside.record()["v"] == 1);
        assert!(host.get(&edge, now, &format!("/cat/{token}/vod/other/seg_0.m4s"), &[]).asked.is_empty());
    });
}

#[test]
fn no_change_to_the_signed_bytes_is_accepted() {
    let project = Project::sample();
    let (edge, host) = (project.core(), Native::default());
    let (cwt, jws) = (project.token(), project.token_with(|token| token.encoding = Encoding::Jws));
    let reason = |token: &str| host.get(&edge, time::now(), SEGMENT, &[("cta-common-access-token", token)]).reason();
    assert_eq!([reason(&cwt), reason(&jws)], ["ok", "ok"]);

    // Every bit of the CWT, and not only a sample. One is not signed and changes nothing: it makes the `kid` text.
    let bytes = from_base64(&cwt).unwrap();
    let accepted = (0..bytes.len() * 8).filter(|bit| {
        let mut changed = bytes.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        reason(&to_base64(changed)) == "ok"
    });
    let kid_header = bytes.windows(2).position(|pair| pair == [0xa1, 4]).unwrap() + 2;
    assert_eq!(accepted.collect::<Vec<_>>(), [kid_header * 8 + 5]);
    let splices = (0..3_usize, any::<prop::sample::Index>(), 0..4_usize, prop::collection::vec(any::<u8>(), 0..4));
    for_all(1500, splices, |(part, at, removed, inserted)| {
        let mut parts: Vec<_> = jws.split('.').map(|part| from_base64(part).unwrap()).collect();
        let start = at.index(parts[part].len());
        let end = parts[part].len().min(start + removed);
        parts[part].splice(start..end, inserted);
        let changed = parts.iter().map(to_base64).collect::<Vec<_>>().join(".");
        assert!(changed == jws || reason(&changed) != "ok");
    });
}

/// The file that the most careless origin would open. It shares no code with the edge.
fn opened_by_a_careless_origin(target: &str) -> String {
    let mut path = target.split('?').next().unwrap().as_bytes().to_vec();
    for _ in 0..3 {
        let mut pieces = path.split(|&byte| byte == b'%');
        let mut decoded = pieces.next().unwrap().to_vec();
        for piece in pieces {
            match piece.get(..2).and_then(|digits| hex::decode(digits).ok()) {
                Some(byte) => decoded.extend(byte.iter().chain(&piece[2..])),
                None => decoded.extend(b"%".iter().chain(piece)),
            }
        }
        path = decoded;
    }
    let path = String::from_utf8_lossy(&path);
    let mut names = Vec::new();
    for name in path.split(['\0', '?', '#']).next().unwrap().split(['/', '\\']) {
        match name.split(';').next().unwrap().trim_end() {
            "" | "." => {}
            dots if dots.bytes().all(|byte| byte == b'.') => drop(names.pop()),
            name => names.push(name),
        }
    }
    format!("/{}/", names.join("/"))
}

#[test]
fn no_spelling_of_a_path_leaves_the_scope() {
    let project = Project::sample();
    // The cheaper signature leaves time for more spellings.
    project.run(&["keys", "new", "--alg", "hs256"]).ok();
    let (edge, host, now) = (project.core(), Native::default(), time::now());
    let tokens = [
        project.token(),
        project.token_with(|token| token.paths = vec!["/live/ch-*/".into(), TITLE.trim_end_matches('/').into()]),
        project.token_with(|token| token.encoding = Encoding::Jws),
    ];
    let pieces = vec![
        "/",
        "/",
        "/",
        "/",
        "..",
        "/..",
        "/../",
        ".",
        "%2e",
        "%2E%2e",
        "%252e",
        "%25%32%65",
        "%2f",
        "%252F",
        "\\",
        "%5c",
        ";",
        "%3b",
        ";x=1",
        "%00",
        "%20",
        " ",
        "%09",
        "%c0%ae",
        "%u002e",
        "%",
        "?",
        "%3f",
        "#",
        "%23",
        "é",
        "vod",
        "/vod/title_12345",
        "/secret",
        "6",
        "a.m4s",
        ";CAT={token}",
        "/cat/{token}",
        "?CAT={token}",
        "&x={token}",
        "?%A{token}",
        "{token}",
    ];
    let spellings = (
        prop::sample::select(vec![TITLE, "/vod/title_12345", "/"]),
        prop::collection::vec(prop::sample::select(pieces), 0..7),
    );
    let allowed = std::cell::Cell::new(0);
    for_all(30_000, (0..tokens.len(), spellings), |(which, (start, rest))| {
        let token = &tokens[which];
        let served =
            host.get(&edge, now, &format!("/cat/{token}{start}{}", rest.concat().replace("{token}", token)), &[]);
        assert!(!served.line.contains(token));
        for request in served.asked {
            let target = request.url.strip_prefix(catgate_control::policy::FOLDER_ORIGIN).unwrap();
            assert!(opened_by_a_careless_origin(target).starts_with(TITLE), "{target}");
            assert!(!target.contains(token));
            allowed.set(allowed.get() + 1);
        }
    });
    assert!(allowed.get() > 2000, "only {} spellings were served, so little was tested", allowed.get());
}

#[test]
fn no_url_panics_or_is_served_without_a_token() {
    let (edge, host) = (Project::sample().core(), Native::default());
    for_all(5000, prop_oneof![any::<String>(), "[/%;?&=#.:@\\[\\]a-f0-9CAT]{0,40}"], |target| {
        let served = host.get(&edge, 0, &target, &[]);
        assert!(matches!(served.status, 400 | 401 | 403) && served.asked.is_empty() && !served.line.contains('\n'));
    });
}
