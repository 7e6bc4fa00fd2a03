//! What is authorised is what is fetched.

use catgate_tests::foreign::link_hash;
use serde_json::json;

use super::rig::{LINK_SECRET, Rig, SITE, edgeauth};

const PIECES: [&str; 26] = [
    "/", "/", "/", "..", ".", "%2e%2e", "%2E", "%2f", "%5c", "\\", ";", ";x=1", "%3f", "%3b", "*", "%2a", "%00",
    "%252e", "vod", "a", "A", "%61", "b", "secret", "1.ts", "%20",
];

/// A path with a few pieces put in, or in the place of some of it.
fn mutated(random: &mut fastrand::Rng, path: &str) -> String {
    let mut path = path.to_owned();
    for _ in 0..random.usize(..4) {
        let start = random.usize(1..=path.len());
        let pieces: String = (0..random.usize(1..4)).map(|_| PIECES[random.usize(..PIECES.len())]).collect();
        path.replace_range(start..(start + random.usize(..2)).min(path.len()), &pieces);
    }
    path
}

/// The decoded path and the query that the origin is asked for.
fn fetched(rig: &Rig, target: &str) -> Option<(String, String)> {
    let url = url::Url::parse(&rig.get(target, &[]).asked.pop()?.url).unwrap();
    Some((
        percent_encoding::percent_decode_str(url.path()).decode_utf8().unwrap().into(),
        url.query().unwrap_or_default().into(),
    ))
}

#[test]
fn no_spelling_of_a_path_fetches_more_than_was_signed() {
    let (rig, mut random) = (Rig::new("", ""), fastrand::Rng::with_seed(15));
    let is_file: fn(&str) -> bool = |path| path == "/vod/a/1.ts";
    let is_inside: fn(&str) -> bool = |path| path.starts_with("/vod/a/") && !path.contains("/../");
    let tokens = rig.for_file("/vod/a/1.ts").map(|query| (query, is_file)).into_iter();
    for (query, is_signed) in tokens.chain(rig.for_folder("/vod/a/").map(|query| (query, is_inside))) {
        let paths = (0..500).map(|_| mutated(&mut random, "/vod/a/1.ts"));
        let served: Vec<_> = paths.filter_map(|path| fetched(&rig, &format!("{path}?{query}"))).collect();
        assert!((100..400).contains(&served.len()), "{query}: {}", served.len());
        served
            .iter()
            .for_each(|(path, rest)| assert!(is_signed(path) && rest.is_empty(), "{query} fetched {path}?{rest}"));
    }
}

#[test]
fn wildcards_match_as_a_plain_backtracking_matcher_does() {
    fn matches(pattern: &[u8], text: &[u8]) -> bool {
        match pattern.split_first() {
            None => text.is_empty(),
            Some((b'*', rest)) => (0..=text.len()).any(|skipped| matches(rest, &text[skipped..])),
            Some((first, rest)) => {
                text.first().is_some_and(|next| first == next || *first == b'?') && matches(rest, &text[1..])
            }
        }
    }
    let (rig, mut random, mut allowed) = (Rig::new("", ""), fastrand::Rng::with_seed(16), 0);
    let mut text = |pieces: &[&str]| {
        (0..random.usize(..4)).fold("/a".to_owned(), |text, _| text + pieces[random.usize(..pieces.len())])
    };
    for _ in 0..1500 {
        let (pattern, path) =
            (text(&["a", "/b", ".c", "+", "(", "$", "*", "/*", "?"]), text(&["a", "A", "/b", ".c", "xc", "+", "("]));
        let expected = if matches(pattern.as_bytes(), path.as_bytes()) { "ok" } else { "path" };
        for query in [rig.acl(&pattern), rig.custom(&rig.statement(&format!("{SITE}{pattern}")))] {
            assert_eq!(rig.reason(&path, &query), expected, "{pattern} {path}");
        }
        allowed += usize::from(expected == "ok");
    }
    assert!(allowed > 150, "{allowed}");
    // A backtracking matcher would never finish this.
    let reason = rig.reason(&format!("/{}", "a".repeat(2000)), &rig.acl(&format!("/{}b", "*a".repeat(200))));
    assert!(["path", "too_large"].contains(&reason.as_str()));
}

#[test]
fn edgeauth_fields_cannot_be_smuggled() {
    let rig = Rig::new("", "");
    let exp = format!("exp={}", rig.exp());
    for (fields, unsent, path, reason) in [
        (exp.clone(), "~url=/a", "/a", "ok"),
        (format!("{exp}~url=/a"), "", "/a", "malformed"),
        (format!("{exp}~url=/a~acl=/*"), "", "/b", "malformed"),
        (format!("{exp}~acl=/a~salt=x"), "", "/a", "malformed"),
        (format!("{exp}~acl=/a~data=x~acl=/*"), "", "/b", "malformed"),
        (format!("exp=1~acl=/a~{exp}"), "", "/a", "malformed"),
        (format!("{exp}~acl=/a~hmac=00"), "", "/a", "malformed"),
        (format!("{exp}~data=x%7eacl=/*"), "~url=/a", "/b", "bad_signature"),
        (format!("{exp}~acl=/~a/*"), "", "/~a/b", "ok"),
        (format!("{exp}~acl=%2fa%2f%2a"), "", "/a/b", "ok"),
        (format!("{exp}~acl=/a%2fb*"), "", "/a/b", "path"),
        (format!("{exp}~acl=/a%2a"), "", "/ab", "path"),
        (format!("{exp}~acl=/a/../*"), "", "/b", "malformed"),
        (format!("{exp}~acl="), "", "/a", "path"),
        ("acl=/*".into(), "", "/a", "missing_claim"),
    ] {
        assert_eq!(rig.reason(path, &format!("__token__={}", edgeauth(&fields, unsent))), reason, "{fields}");
    }
}

#[test]
fn no_digit_moves_between_a_links_path_and_its_expiry() {
    let rig = Rig::new("", "");
    let signed = format!("/vod/10{}", rig.exp());
    let hash = link_hash(&format!("{signed} {LINK_SECRET}"));
    let splits = (1..=signed.len()).map(|at| signed.split_at(at));
    let served = splits.filter(|(path, expires)| rig.reason(path, &format!("md5={hash}&expires={expires}")) == "ok");
    assert_eq!(served.map(|(path, _)| path).collect::<Vec<_>>(), ["/vod/10"]);
    // As in nginx, the second that it names is its last.
    let at = |now| {
        catgate_tests::native::Native::default().get(&rig.core, now, &format!("/a?{}", rig.link("/a")), &[]).reason()
    };
    assert_eq!([at(rig.exp()), at(rig.exp() + 1)], ["ok", "expired"]);
}

#[test]
fn a_cloudfront_policy_opens_only_what_is_plainly_in_it() {
    let rig = Rig::new("", "");
    for (resource, target, reason) in [
        ("*", "/a?b=1&", "ok"),
        ("http*", "/a?", "ok"),
        ("https://cdn.example.com*", "/a?b=1&", "ok"),
        ("*.example.com/a", "/a?", "ok"),
        ("https://CDN.example.com:443/a", "/a?", "ok"),
        ("https://cdn.example.com", "/a?", "path"),
        ("http://cdn.example.com/*", "/a?", "path"),
        ("https://cdn.example.com:8443/*", "/a?", "path"),
        ("https://*.evil.test/*", "/x.evil.test/a?", "path"),
        ("https://cdn.example.com/*.ts", "/secret?x=.ts&", "path"),
        ("https://cdn.example.com/a", "/a?b=1&", "path"),
        (r"https://cdn.example.com/a\?b=*", "/a?b=1&", "ok"),
        (r"https://cdn.example.com/a\\?b=1", "/a?b=1&", "ok"),
        ("https://cdn.example.com/a?b=1", "/axb=1?", "path"),
        ("/a", "/a?", "malformed"),
    ] {
        assert_eq!(
            rig.get(&format!("{target}{}", rig.custom(&rig.statement(resource))), &[]).reason(),
            reason,
            "{resource}"
        );
    }

    let until = json!({ "DateLessThan": { "AWS:EpochTime": rig.exp() } });
    let (all, with) = (json!({ "Resource": "*", "Condition": until }), |name: &str, value| {
        let mut condition = until.clone();
        condition[name] = value;
        json!([{ "Resource": "*", "Condition": condition }])
    });
    for (statements, reason) in [
        (json!([all]), "ok"),
        (json!([all, all]), "malformed"),
        (json!([]), "malformed"),
        (json!([{ "Condition": until }]), "missing_claim"),
        (json!([{ "Resource": "*", "Condition": {} }]), "missing_claim"),
        (json!([{ "Resource": "*", "Condition": until, "Effect": "Deny" }]), "unsupported_claim"),
        (with("StringEquals", json!({})), "unsupported_claim"),
        (with("IpAddress", json!({})), "malformed"),
        (with("IpAddress", json!({ "AWS:SourceIp": "10.0.0.0/8" })), "ip"),
    ] {
        assert_eq!(
            rig.reason("/a", &rig.custom(&json!({ "Statement": statements }).to_string())),
            reason,
            "{statements}"
        );
    }
}

#[test]
fn every_spelling_of_a_token_has_one_id() {
    let rig = Rig::new("", "");
    let id = |target: String| {
        let served = rig.get(&target, &[]);
        assert_eq!(served.reason(), "ok", "{target}");
        served.record()["token_id"].clone()
    };
    let [akamai, _, link, canned, custom] = rig.for_file("/a");
    let (fields, mac) = akamai.split_once("hmac=").unwrap();
    let pairs = [
        (&akamai, format!("{fields}hmac={}", mac.to_uppercase())),
        (&link, link.replace("&e", "%3D%3D&e")),
        (&canned, custom),
    ];
    for (one, other) in pairs {
        assert_eq!(id(format!("/a?{one}")), id(format!("/%61?{other}")));
    }
    assert_ne!(id(format!("/a?{canned}")), id(format!("/b?{}", rig.canned(&format!("{SITE}/b")))));
}
