//! The forms that a signed token may take, and those that it may not.

use catgate_control::keys::Key;
use catgate_control::time;
use catgate_core::text::{from_base64, to_base64};
use catgate_core::token::Encoding;
use catgate_tests::edge::Edge;
use catgate_tests::project::{Project, SEGMENT};
use ciborium::Value;
use serde_json::json;

fn encode(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    bytes
}

fn tagged(tags: &[u64], fields: &[Value]) -> String {
    to_base64(encode(&tags.iter().rfold(Value::Array(fields.to_vec()), |inner, &tag| Value::Tag(tag, Box::new(inner)))))
}

/// Protected header, unprotected header, payload and signature.
fn fields(token: &str) -> Vec<Value> {
    ciborium::from_reader(&from_base64(token).unwrap()[3..]).unwrap()
}

fn signed(key: &Key, protected: Vec<(Value, Value)>, payload: &[u8]) -> String {
    let protected = Value::Bytes(encode(&Value::Map(protected)));
    let signature = key.sign(&encode(&Value::Array(vec![
        "Signature1".into(),
        protected.clone(),
        Value::Bytes(vec![]),
        payload.into(),
    ])));
    tagged(
        &[18],
        &[
            protected,
            Value::Map(vec![(4.into(), key.kid.as_bytes().into())]),
            payload.into(),
            signature.unwrap().into(),
        ],
    )
}

#[test]
fn only_the_standard_tags_are_taken() {
    let project = Project::sample();
    let (edge, fields) = (Edge::watching(&project), fields(&project.token()));
    let forms: [(&[u64], _); 8] = [
        (&[61, 18], "ok"),
        (&[18], "ok"),
        (&[], "ok"),
        (&[61], "malformed"),
        (&[18, 61], "malformed"),
        (&[61, 61, 18], "malformed"),
        (&[16], "malformed"),
        (&[17], "bad_signature"),
    ];
    for (tags, reason) in forms {
        assert_eq!(edge.reason(&tagged(tags, &fields), SEGMENT), reason, "{tags:?}");
    }
    let trailing = to_base64([from_base64(&project.token()).unwrap(), vec![0]].concat());
    assert_eq!(edge.reason(&trailing, SEGMENT), "malformed");
}

#[test]
fn a_token_keeps_its_id_however_it_is_written() {
    let project = Project::sample();
    let edge = Edge::watching(&project);
    let token = project.token_with(|token| token.claims = vec![("cti".into(), json!(null))]);
    let mut negated = fields(&token);
    let signature = p256::ecdsa::Signature::from_slice(negated[3].as_bytes().unwrap()).unwrap();
    negated[3] = p256::ecdsa::Signature::from_scalars(signature.r(), -signature.s()).unwrap().to_vec().into();
    let standard_alphabet =
        token.replace('-', "%2B").replace('_', "%2F") + &"%3D".repeat(token.len().wrapping_neg() % 4);

    let ids = [token, tagged(&[], &negated), standard_alphabet].map(|token| {
        let record = edge.record(&edge.get(&token, SEGMENT));
        assert_eq!(record["reason"], "ok");
        record["token_id"].as_str().unwrap().to_owned()
    });
    assert!(ids[0].len() == 64 && ids.iter().all(|id| *id == ids[0]), "{ids:?}");
}

#[test]
fn headers_and_payloads_are_held_to_the_rfcs() {
    let project = Project::sample();
    let (edge, key) = (Edge::watching(&project), project.policy().key_rings[0].signer(None, time::now()).unwrap());
    let payload = fields(&project.token())[2].clone().into_bytes().unwrap();
    let alg = |alg: i64| (Value::from(1), Value::from(alg));
    let crit = |label: i64| (Value::from(2), Value::Array(vec![label.into()]));
    for (protected, reason) in [
        (vec![], "ok"),
        (vec![alg(-7), crit(1)], "ok"),
        (vec![alg(-7), crit(99)], "malformed"),
        (vec![alg(-37)], "bad_signature"),
        (vec![alg(-7), alg(-7)], "malformed"),
    ] {
        assert_eq!(edge.reason(&signed(&key, protected.clone(), &payload), SEGMENT), reason, "{protected:?}");
    }

    let claims: Vec<(Value, Value)> = ciborium::from_reader::<Value, _>(&payload[..]).unwrap().into_map().unwrap();
    let prefix = |length: i64, bytes: &[u8]| {
        Value::Array(vec![Value::Tag(52, Box::new(Value::Array(vec![length.into(), bytes.into()])))])
    };
    for (added, reason) in [
        ((4.into(), (time::now() + 999).into()), "malformed"),
        (("exp".into(), (time::now() + 999).into()), "malformed"),
        ((5.into(), f64::NAN.into()), "malformed"),
        ((5.into(), 1.5.into()), "too_large"),
        ((311.into(), prefix(8, &[127])), "ok"),
        ((311.into(), prefix(8, &[127, 1])), "malformed"),
        ((311.into(), prefix(33, &[127])), "malformed"),
        ((311.into(), Value::Array(vec![])), "ip"),
    ] {
        let is_start = added.0 == 5.into();
        let kept = claims.iter().filter(|(label, _)| !(is_start && *label == 6.into())).cloned();
        let payload = encode(&Value::Map(kept.chain([added.clone()]).collect()));
        assert_eq!(edge.reason(&signed(&key, vec![alg(-7)], &payload), SEGMENT), reason, "{added:?}");
    }
}

#[test]
fn a_jws_cannot_choose_its_own_algorithm_or_type() {
    let project = Project::sample();
    let (edge, policy) = (Edge::watching(&project), project.policy());
    let key = policy.key_rings[0].signer(None, time::now()).unwrap();
    let good = project.token_with(|token| token.encoding = Encoding::Jws);
    let with_header = |header: serde_json::Value, key: &Key| {
        let signed = format!("{}.{}", to_base64(header.to_string()), good.split('.').nth(1).unwrap());
        format!("{signed}.{}", to_base64(key.sign(signed.as_bytes()).unwrap()))
    };
    // The classic confusion: the public key used as an HMAC secret.
    let catgate_core::config::KeyMaterial::Es256(point) = &policy.bundle.issuers[0].keys[0].material else { panic!() };
    let confused =
        Key { material: catgate_control::keys::Material::Shared(from_base64(point).unwrap()), ..key.clone() };
    for (header, key, reason) in [
        (json!({"alg": "ES256", "typ": "CATv1", "kid": key.kid}), &key, "ok"),
        (json!({"alg": "none", "typ": "CATv1", "kid": key.kid}), &key, "bad_signature"),
        (json!({"alg": "HS256", "typ": "CATv1", "kid": key.kid}), &confused, "bad_signature"),
        (json!({"alg": "ES256", "typ": "JWT", "kid": key.kid}), &key, "malformed"),
        (json!({"alg": "ES256", "typ": "CATv1", "kid": key.kid, "crit": ["b64"]}), &key, "malformed"),
        (json!({"alg": "ES256", "typ": "CATv1"}), &key, "unknown_key"),
    ] {
        assert_eq!(edge.reason(&with_header(header.clone(), key), SEGMENT), reason, "{header}");
    }
}

#[test]
fn a_token_without_a_key_id_passes_only_where_the_issuer_allows_it() {
    let project = Project::sample();
    let (edge, mut fields) = (Edge::watching(&project), fields(&project.token()));
    fields[1] = Value::Map(vec![]);
    assert_eq!(edge.reason(&tagged(&[18], &fields), SEGMENT), "unknown_key");
    project.extend_policy("kid_optional = true");
    project.run(&["keys", "rotate"]).ok();
    assert_eq!(edge.reason(&tagged(&[18], &fields), SEGMENT), "ok");
}

#[test]
fn each_limit_is_exact() {
    let project = Project::sample();
    let edge = Edge::watching(&project);
    for encoding in [Encoding::Cwt, Encoding::Jws] {
        let reason = |claims: Vec<(String, serde_json::Value)>| {
            edge.reason(&project.token_with(|token| (token.encoding, token.claims) = (encoding, claims)), SEGMENT)
        };
        let one = |value| vec![("x".to_owned(), value)];
        let nested = |levels| one((0..levels).fold(json!(1), |inner, _| json!([inner])));
        let several = |count| one((0..count).map(|index| (format!("k{index}"), json!(1))).collect());
        let regexes = |count| vec![("paths".to_owned(), json!(vec!["^/vod/"; count]))];
        for (within, past) in [
            (nested(15), nested(16)),
            (nested(15), nested(200)),
            (several(64), several(65)),
            (one(json!(vec![1; 256])), one(json!(vec![1; 257]))),
            (one(json!("a".repeat(5600))), one(json!("a".repeat(6200)))),
            (regexes(32), regexes(33)),
        ] {
            assert_eq!([reason(within), reason(past)], ["ok", "too_large"], "{encoding}");
        }
    }
    let with_tokens = |count: usize| {
        let others: Vec<_> = (1..count).map(|index| format!("CAT=stale{index}")).collect();
        edge.reason(&project.token(), &format!("{SEGMENT}?{}", others.join("&")))
    };
    assert_eq!([with_tokens(8), with_tokens(9)], ["ok", "too_large"]);
}

#[test]
fn times_hold_to_the_second() {
    let project = Project::sample();
    let (edge, start) = (Edge::watching(&project), time::now() + 1000);
    let token = project.token_with(|token| (token.iat, token.exp) = (start, Some(start + 300)));
    for (now, reason) in
        [(start - 6, "not_yet_valid"), (start - 5, "ok"), (start + 299, "ok"), (start + 300, "expired")]
    {
        edge.simulator.set_clock(Some(now));
        assert_eq!(edge.reason(&token, SEGMENT), reason, "{}", now - start);
    }
    // An overlong token does not become good by ageing.
    let overlong = project.token_with(|token| (token.iat, token.exp) = (start, Some(start + 172_801)));
    edge.simulator.set_clock(Some(start + 172_000));
    assert_eq!(edge.reason(&overlong, SEGMENT), "too_large");
}
