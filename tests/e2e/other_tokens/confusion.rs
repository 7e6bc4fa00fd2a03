//! A key verifies under one format and one algorithm.

use catgate_core::text::to_base64;
use catgate_tests::foreign::link_hash;
use catgate_tests::native::Native;
use catgate_tests::project::{Project, SEGMENT};
use ciborium::Value as Cbor;
use serde_json::json;

use super::rig::{AKAMAI_KEY, LINK_SECRET, LOGIN_SECRET, Rig, jws, mac};

#[test]
fn each_secret_signs_only_its_own_format() {
    const CAT_SECRET: &[u8] = &[7; 32];
    let mut rig = Rig::new("", "");
    rig.project.import("token.platform.example.com", &hex::encode(CAT_SECRET), &["--kid", "cat"]);
    rig.core = rig.project.core();
    let (exp, issuers) = (rig.exp(), rig.project.policy().bundle.issuers);
    let secrets = [
        ("cat", CAT_SECRET),
        ("jwt", LOGIN_SECRET.as_bytes()),
        ("edgeauth", AKAMAI_KEY),
        ("secure_link", LINK_SECRET.as_bytes()),
    ];
    for (owner, secret) in secrets {
        let fields = format!("exp={exp}~acl=/*");
        let mut attempts = vec![
            ("edgeauth", format!("__token__={fields}~hmac={}", hex::encode(mac(secret, &fields)))),
            (
                "secure_link",
                format!("md5={}&expires={exp}", link_hash(&format!("/a{exp} {}", String::from_utf8_lossy(secret)))),
            ),
        ];
        for issuer in &issuers {
            let claims = json!({ "iss": issuer.name, "aud": ["video", "fastly"], "exp": exp, "paths": ["/"] });
            for kid in issuer.keys.iter().map(|key| Some(&key.kid)).chain([None]) {
                let token =
                    |typ| format!("CAT={}", jws(&json!({ "alg": "HS256", "typ": typ, "kid": kid }), &claims, secret));
                attempts.extend([("cat", token("CATv1")), ("jwt", token("JWT"))]);
            }
        }
        let mut accepted: Vec<_> =
            attempts.iter().filter(|(_, query)| rig.reason("/a", query) == "ok").map(|(format, _)| *format).collect();
        accepted.dedup();
        assert_eq!(accepted, [owner]);
    }
}

#[test]
fn the_compiler_refuses_one_key_in_two_roles_and_settings_that_would_be_ignored() {
    let rig = Rig::new("", "");
    let policy = rig.project.read("policy.toml");
    rig.project.write("twin.jwks.json", rig.project.read("login.jwks.json").replace("\"login\"", "\"twin\""));
    rig.project.write("own.jwks.json", json!({ "kty": "oct", "k": to_base64([9; 32]) }).to_string());
    for (settings, said) in [
        ("keys = 'twin.jwks.json'", "a key belongs to one issuer, format and algorithm"),
        ("keys = 'twin.jwks.json'\nformat = 'edgeauth'", "a key belongs to one issuer, format and algorithm"),
        ("keys = 'own.jwks.json'\nformat = 'cloudfront'", "has no key for `cloudfront` tokens"),
        ("keys = 'own.jwks.json'\nformat = 'jwt'", "needs an `audience`"),
        ("keys = 'twin.jwks.json'\ngrants = ['/']", "`grants` is for the `format`"),
        ("keys = 'own.jwks.json'\nformat = 'edgeauth'\naudience = 'a'", "`audience` is for the `format`"),
        ("keys = 'own.jwks.json'\nformat = 'jwt'\naudience = 'a'\nclaims.exp = 'until'", "`exp` cannot be mapped"),
        ("keys = 'own.jwks.json'\nformat = 'secure_link'\ntemplate = '$uri hunter2'", "has no `$secret`"),
        ("keys = 'own.jwks.json'\nformat = 'secure_link'\ntemplate = '$uri $secret'", "its links never expire"),
        ("keys = 'own.jwks.json'\nformat = 'secure_link'\ntemplate = '$args $secret'", "got `$args`"),
    ] {
        rig.project.write("policy.toml", format!("{policy}\n[[issuer]]\nname = 'new'\n{settings}"));
        let error = rig.project.run(&["check", "/a"]).error();
        assert!(error.contains(said), "{error}");
    }
    rig.project
        .write("policy.toml", policy.replace("$uri$secure_link_expires $secret", "$secret$secure_link_expires$uri"));
    let warnings = rig.project.policy().warnings.join("\n");
    assert!(warnings.contains("length extension") && warnings.contains("short secret"), "{warnings}");
    rig.project.write("policy.toml", policy.replace("edge_keys =", "#") + "renew = true");
    assert!(rig.project.run(&["check", "/a"]).error().contains("`renew` needs a renewal key"));
}

#[test]
fn a_policy_with_only_cats_reads_no_other_carrier() {
    let project = Project::sample();
    let (core, token, now) = (project.core(), project.token(), catgate_control::time::now());
    assert_eq!(
        Native::default().get(&core, now, SEGMENT, &[("authorization", &format!("Bearer {token}"))]).reason(),
        "no_token"
    );
    let query = "?md5=1&expires=2&Signature=3&__token__=4";
    assert!(
        Native::default().get(&core, now, &format!("/cat/{token}{SEGMENT}{query}"), &[]).asked[0].url.ends_with(query)
    );
}

#[test]
fn a_cat_takes_ps256_in_both_encodings_and_no_other_padding() {
    let project = Project::sample();
    let (issuer, now) = ("token.platform.example.com", catgate_control::time::now());
    project.import(issuer, &project.private_key("key.pem", "2048"), &["--kid", "rsa"]);
    let sign = |message: &[u8], options: &str| {
        project.write("message", message);
        project.openssl(&format!("dgst -sha256 -sign key.pem {options}message"))
    };
    let cbor = |value: Cbor| {
        let mut bytes = Vec::new();
        ciborium::into_writer(&value, &mut bytes).unwrap();
        bytes
    };
    let claims = json!({ "iss": issuer, "aud": "fastly", "exp": now + 60, "paths": ["/"] });
    let (protected, payload) =
        (cbor(Cbor::Map(vec![(1.into(), (-37).into())])), cbor(Cbor::serialized(&claims).unwrap()));
    let structure = cbor(Cbor::Array(vec![
        "Signature1".into(),
        protected.clone().into(),
        Cbor::Bytes(Vec::new()),
        payload.clone().into(),
    ]));
    let signed = [json!({ "alg": "PS256", "typ": "CATv1", "kid": "rsa" }), claims]
        .map(|part| to_base64(part.to_string()))
        .join(".");

    let (core, pss) = (project.core(), |salt| format!("-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:{salt} "));
    for (options, reason) in
        [(pss(32), "ok"), (pss(31), "bad_signature"), (pss(33), "bad_signature"), (String::new(), "bad_signature")]
    {
        let kid = Cbor::Map(vec![(4.into(), "rsa".into())]);
        let fields = vec![protected.clone().into(), kid, payload.clone().into(), sign(&structure, &options).into()];
        let cwt = to_base64(cbor(Cbor::Tag(18, Box::new(Cbor::Array(fields)))));
        for token in [cwt, format!("{signed}.{}", to_base64(sign(signed.as_bytes(), &options)))] {
            assert_eq!(
                Native::default().get(&core, now, &format!("/cat/{token}/a"), &[]).reason(),
                reason,
                "{options}"
            );
        }
    }
    // The key that can sign still does.
    project.run(&["token", "mint", "--path", "/vod/"]).ok();
}
