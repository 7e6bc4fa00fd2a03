//! Encrypted tokens and claims, with `coset` as the other party to each message.

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes128Gcm, Aes256Gcm, KeyInit};
use catgate_control::keys::Material;
use catgate_core::text::{from_base64, to_base64};
use catgate_tests::project::{SEGMENT, TITLE};
use ciborium::{Value, cbor};
use coset::{CborSerializable, CoseEncrypt0, CoseEncrypt0Builder, HeaderBuilder, TaggedCborSerializable, iana};
use serde_json::json;

use super::rig::{HEADER, Rig, london};

fn secret(rig: &Rig, kid: &str) -> Vec<u8> {
    let Material::Shared(secret) = rig.key(kid).material else { panic!("{kid} is no secret") };
    secret
}

fn seal(kid: &str, secret: &[u8], plaintext: &[u8]) -> CoseEncrypt0 {
    let (iv, is_short) = ([9; 12], secret.len() == 16);
    let algorithm = if is_short { iana::Algorithm::A128GCM } else { iana::Algorithm::A256GCM };
    let message = CoseEncrypt0Builder::new()
        .protected(HeaderBuilder::new().algorithm(algorithm).build())
        .unprotected(HeaderBuilder::new().key_id(kid.into()).iv(iv.into()).build());
    let cipher = |msg: &[u8], aad: &[u8]| match is_short {
        true => Aes128Gcm::new_from_slice(secret).unwrap().encrypt(&iv.into(), Payload { msg, aad }).unwrap(),
        false => Aes256Gcm::new_from_slice(secret).unwrap().encrypt(&iv.into(), Payload { msg, aad }).unwrap(),
    };
    message.create_ciphertext(plaintext, &[], cipher).build()
}

fn wrap(kid: &str, secret: &[u8], token: &str) -> String {
    to_base64(seal(kid, secret, &from_base64(token).unwrap()).to_tagged_vec().unwrap())
}

fn bytes(value: &Value) -> Vec<u8> {
    value.clone().to_vec().unwrap()
}

/// An HS256 token for the sample title whose `enc` claim is `entries`.
fn with_enc(rig: &Rig, entries: Vec<(Value, Value)>) -> String {
    let claims =
        cbor!({ 3 => rig.policy.bundle.cdn_id, 4 => rig.start + 300, "paths" => TITLE, 44 => Value::Map(entries) });
    let header = HeaderBuilder::new().algorithm(iana::Algorithm::HMAC_256_256).key_id("mac".into()).build();
    let message = coset::CoseMac0Builder::new().protected(header).payload(bytes(&claims.unwrap()));
    to_base64(message.create_tag(&[], |signed| rig.key("mac").sign(signed).unwrap()).build().to_tagged_vec().unwrap())
}

fn bare(rig: &Rig, exp: Option<i64>) -> String {
    let mut claims = cbor!({ 2 => "sess_bare", 3 => rig.policy.bundle.cdn_id, "paths" => TITLE }).unwrap();
    claims.as_map_mut().unwrap().extend(exp.map(|exp| (4.into(), (rig.start + exp).into())));
    wrap("aes", &secret(rig, "aes"), &to_base64(bytes(&claims)))
}

fn import_short_key(rig: &mut Rig) {
    rig.project.write("short.json", json!({ "kty": "oct", "use": "enc", "k": to_base64([5; 16]) }).to_string());
    rig.run("keys import --use decrypt --kid short short.json");
}

#[test]
fn every_form_opens_under_both_key_sizes_with_the_id_of_the_token_inside() {
    let mut rig = Rig::new("");
    import_short_key(&mut rig);
    let inner = rig.token(json!({ "cti": null }));
    let id = rig.get(10, &inner, SEGMENT).record["token_id"].clone();
    for (kid, secret) in [("aes", secret(&rig, "aes")), ("short", vec![5; 16])] {
        let message = seal(kid, &secret, &from_base64(&inner).unwrap());
        let (untagged, tagged) = (message.clone().to_vec().unwrap(), message.to_tagged_vec().unwrap());
        for form in [untagged, [b"\xd8\x3d", &tagged[..]].concat(), tagged] {
            let answer = rig.get(10, &to_base64(&form), SEGMENT);
            assert_eq!((answer.reason.as_str(), &answer.record["token_id"]), ("ok", &id));
            let misplaced = rig.get(10, &inner, &format!("{TITLE}{}/a.m4s", to_base64(&form)));
            assert_eq!(misplaced.record["path"], format!("{TITLE}[token]/a.m4s"));
            for place in 0..form.len() {
                let mut altered = form.clone();
                altered[place] ^= 1;
                assert_ne!(rig.reason(&to_base64(altered)), "ok", "byte {place}");
            }
        }
    }
}

#[test]
fn a_decryption_key_serves_one_issuer_and_signs_nothing() {
    let mut rig = Rig::new("");
    rig.project.extend_policy("[[issuer]]\nname = \"other\"\nkeys = \"other.jwks.json\"");
    rig.run(&format!("keys new --issuer other --kid theirs --now {}", rig.start));
    let (aes, ours) = (secret(&rig, "aes"), rig.token(json!({})));
    let their_key = rig.policy.key_rings[1].signer(None, rig.start + 10).unwrap();
    let theirs = rig.spec(json!({ "iss": "other" })).mint(&their_key).unwrap();
    assert_eq!(rig.reason(&theirs), "ok");
    for (token, reason) in [
        (wrap("aes", &aes, &theirs), "wrong_issuer"),
        (rig.spec(json!({})).mint(&rig.key("aes")).unwrap(), "unknown_key"),
        (wrap("mac", &secret(&rig, "mac"), &ours), "unknown_key"),
        (wrap("", &aes, &ours), "unknown_key"),
        (wrap("aes", &[1; 32], &ours), "bad_signature"),
        (wrap("aes", &aes, &wrap("aes", &aes, &ours)), "malformed"),
        (bare(&rig, Some(300)), "bad_signature"),
    ] {
        assert_eq!(rig.reason(&token), reason);
    }

    rig.project.write("copy.json", json!({ "kty": "oct", "kid": "copy", "k": to_base64(aes) }).to_string());
    rig.project.run(&["keys", "import", "--issuer", "other", "copy.json"]).ok();
    assert!(rig.project.run(&["check", SEGMENT]).error().contains("the same secret"));
}

#[test]
fn bare_claims_play_and_renew_where_the_issuer_allows_them() {
    let mut rig = Rig::new("unsigned_encrypted = true\nrequire = []\n[renewal]");
    let token = bare(&rig, Some(300));
    let first = rig.get(200, &token, SEGMENT);
    let renewed = first.headers.text(HEADER).unwrap();
    let later = rig.get(400, &renewed, SEGMENT);
    assert_eq!((later.reason.as_str(), &later.record["kid"]), ("ok", &json!("aes")));
    let untagged = to_base64(&from_base64(&token).unwrap()[1..]);
    for answer in [later, rig.get(10, &untagged, SEGMENT)] {
        assert_eq!(answer.record["token_id"].as_str().unwrap(), first.record["token_id"]);
    }
    assert_eq!(rig.reason(&bare(&rig, None)), "missing_claim");
    assert_eq!(rig.reason(&rig.spec(json!({})).mint(&rig.key("aes")).unwrap()), "unknown_key");
    rig.run("revoke --all-keys");
    assert_eq!([rig.reason(&token), rig.get(400, &renewed, SEGMENT).reason], ["revoked"; 2]);
}

#[test]
fn an_encrypted_claim_is_enforced_or_else_refuses_the_token() {
    let mut rig = Rig::new("");
    import_short_key(&mut rig);
    let aes = secret(&rig, "aes");
    let under =
        |kid, secret: &[u8], value: Value| Value::from_slice(&seal(kid, secret, &bytes(&value)).to_vec().unwrap());
    let sealed = |value: Value| under("aes", &aes, value).unwrap();
    let (catm, both, get) = (|| Value::from(313), || cbor!([313, "ip"]).unwrap(), || Value::from("GET"));
    for (entries, reason) in [
        (vec![(catm(), sealed(get()))], "ok"),
        (vec![(catm(), sealed("HEAD".into()))], "method"),
        (vec![(catm(), bytes(&sealed("HEAD".into())).into())], "method"),
        (vec![(catm(), Value::Tag(16, Box::new(sealed(get()))))], "ok"),
        (vec![(catm(), under("", &[5; 16], get()).unwrap())], "ok"),
        (vec![(both(), sealed(cbor!(["GET", "203.0.113.7"]).unwrap()))], "ok"),
        (vec![(both(), sealed(cbor!(["GET", "192.0.2.1"]).unwrap()))], "ip"),
        (vec![(42.into(), sealed(cbor!([{ 313 => "GET" }]).unwrap()))], "method"),
        (vec![(both(), sealed(cbor!(["GET"]).unwrap()))], "malformed"),
        (vec![(4.into(), sealed(i32::MAX.into()))], "malformed"),
        (vec![(catm(), get())], "malformed"),
        (vec![(44.into(), sealed(Value::Map(Vec::new())))], "unsupported_claim"),
        (vec![(318.into(), sealed(cbor!([0, 1]).unwrap()))], "unsupported_claim"),
        (vec![(catm(), sealed(get())), (2.into(), under("short", &[5; 16], get()).unwrap())], "unsupported_claim"),
        (vec![("unread".into(), under("aes", &[1; 32], get()).unwrap())], "bad_signature"),
        (vec![(catm(), under("gone", &aes, get()).unwrap())], "unknown_key"),
        ((0..17).map(|label| ((-1 - label).into(), sealed(get()))).collect(), "too_large"),
    ] {
        assert_eq!(rig.reason(&with_enc(&rig, entries.clone())), reason, "{entries:?}");
    }
}

#[test]
fn a_renewed_token_keeps_every_limit_and_shows_none() {
    let mut rig = Rig::new("[renewal]");
    let (claims, aes) = (json!({ "geohash": "gcpvj0d", "crit": [282] }), secret(&rig, "aes"));
    for hidden in [&[][..], &["geohash"], &["geohash", "exp", "cti", "catu"]] {
        rig.location = Some(london());
        let first = rig.encrypted(claims.clone(), hidden);
        let renew = |seconds, token: &str| rig.get(seconds, token, SEGMENT).headers.text(HEADER).unwrap();
        let (once, again) = (renew(200, &first), renew(400, &renew(200, &first)));
        let mut expected = rig.claims_of(&first);
        expected["exp"] = json!(rig.start + 700);
        assert_eq!(rig.claims_of(&again), expected);

        let shows = |bytes: &[u8]| String::from_utf8_lossy(bytes).contains("gcpvj0d");
        assert!([&first, &once, &again].iter().all(|token| !shows(&from_base64(token).unwrap())));
        let [once, message] =
            [&once, &again].map(|token| CoseEncrypt0::from_tagged_slice(&from_base64(token).unwrap()[2..]).unwrap());
        assert_ne!(once.unprotected.iv, message.unprotected.iv);
        let iv = <[u8; 12]>::try_from(message.unprotected.iv.clone()).unwrap();
        let open =
            |msg: &[u8], aad: &[u8]| Aes256Gcm::new_from_slice(&aes).unwrap().decrypt(&iv.into(), Payload { msg, aad });
        assert!(shows(&message.decrypt_ciphertext(&[], || aes_gcm::Error, open).unwrap()));

        rig.location.as_mut().unwrap().latitude = Some(52.0);
        assert_eq!(rig.get(600, &again, SEGMENT).reason, "geo");
    }
}

#[test]
fn a_decryption_keys_window_and_revocation_stop_its_tokens_and_their_renewals() {
    let mut rig = Rig::new("[renewal]");
    let mut tokens = vec![rig.encrypted(json!({}), &[]), rig.encrypted(json!({}), &["sub"])];
    tokens.push(rig.get(200, &tokens[1], SEGMENT).headers.text(HEADER).unwrap());
    let reasons =
        |rig: &Rig, seconds| Vec::from_iter(tokens.iter().map(|token| rig.get(seconds, token, SEGMENT).reason));
    rig.run(&format!("keys rotate --use decrypt --overlap 100s --now {}", rig.start));
    assert_eq!([reasons(&rig, 99), reasons(&rig, 100)], [["ok"; 3], ["unknown_key"; 3]]);
    rig.run("revoke --key aes");
    assert_eq!(reasons(&rig, 10), ["revoked"; 3]);
    assert_eq!(rig.reason(&rig.token(json!({}))), "ok");
}

#[test]
fn the_commands_mint_and_explain_an_encrypted_token() {
    let project = Rig::new("").project;
    let listed = project.run(&["keys", "list", "--use", "decrypt", "--json"]).json();
    assert_eq!((&listed[0]["alg"], &listed[0]["can_sign"]), (&json!("A256GCM"), &json!(false)));
    assert_eq!(project.policy().warnings, [""; 0]);
    for how in ["--encrypt", "--encrypt-claim=geohash"] {
        let token = project.run(&["token", "mint", "--path", TITLE, "--claim", "geohash=gcpvj", how]).ok();
        let shown = project.run(&["token", "inspect", &token]).json();
        assert_eq!((&shown["claims"]["geohash"], &shown["decrypted_by"]), (&json!("gcpvj"), &json!("aes")));
        let blind = project.run(&["token", "inspect", "--policy", "absent.toml", &token]).json();
        assert!(blind["claims"]["geohash"].is_null() && blind["warnings"][0].is_string(), "{blind}");
        let check = |position| project.run(&["check", "--position", position, "--token", &token, SEGMENT]);
        assert!(check("51.5074,-0.1278").ok().contains("the viewer is in the cell `gcpvj`"));
        assert!(check("-33.9,151.2").stdout.starts_with("DENY geo"));
    }
}
