//! An edge with a known HS256 key, so that the fuzzer gets past the signature.

#[path = "../../tests/src/native.rs"]
pub mod native;

use std::sync::LazyLock;

use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, Payload};
use catgate_core::Edge;
use catgate_core::config::Secrets;
use catgate_core::text::to_base64;
use ciborium::Value;
use hmac::{Hmac, KeyInit, Mac};
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, SigningKey};
use serde_json::json;

pub const NOW: i64 = 1000;
const KEY: [u8; 32] = [7; 32];

pub static EDGE: LazyLock<Edge> = LazyLock::new(|| {
    let mut secrets = Secrets::default();
    let key = |kid, id| json!([{"kid": kid, "material": {"hs256": id}}]);
    let id = secrets.insert(&KEY);
    let segments = json!([{"name": "s*_{number}.m4s", "step": 1}, {"name": "t{time}.m4s", "step": 9, "timescale": 9}, {"name": "*.mp4", "step": 1}]);
    let watermark = json!({"v": 1, "segments": segments, "unmarked": ["*.m3u8"], "a": "unlabelled", "b": {"before_file": "b/"}, "identity": "sub"});
    let foreign = |name: &str, keys, settings| json!({"name": name, "audience": "c", "require": [], "max_lifetime": 9999, "clock_skew": 5, "keys": keys, "foreign": settings});
    let point = to_base64(cloudfront_key().verifying_key().to_sec1_point(false));
    let rsa = format!("{}.AQAB", to_base64([0xfd; 256]));
    let bundle = json!({
        "carriers": {"foreign": {"bearer": true, "query": ["__token__"], "cookie": ["__token__"], "cloudfront": true, "links": [["md5", "expires"]]}},
        "v": 1, "cdn_id": "c", "origin": "https://origin.example.com", "renewal": {"by": ["header", "cookie", "redirect"]},
        "issuers": [{"name": "i", "audience": "c", "require": [], "max_lifetime": 9999, "clock_skew": 5, "keys": key("k", &id),
            "decryption_keys": key("d", &id), "unsigned_encrypted": true, "claim_labels": {"or": 41, "nor": 42, "and": 43, "enc": 44, "crit": 45}},
            foreign("j", key("j", &id), json!({"format": "jwt", "grants": ["/sd/"], "claims": [["market", "a.b"], ["sub", "sid"]], "renew": true})),
            foreign("e", key("e", &id), json!({"format": "edgeauth", "claims": [["acct", "data"]], "renew": true})),
            foreign("l", key("l", &id), json!({"format": "secure_link", "template": ["$secure_link_expires", "$uri", "$secret"]})),
            foreign("f", json!([{"kid": "f", "material": {"es256": point}}, {"kid": "rsa", "material": {"rs256": rsa}}]), json!({"format": "cloudfront", "renew": true})),
        ],
        "renewal_keys": key("r", &id), "watermark_keys": key("w", &id), "pattern_keys": key("p", &id),
        "routes": [{"path": "/marked/*/", "title": "{1}", "watermark": watermark}, {"path": "/", "heights": [["hd/", 1080], ["sd/", 480]]}],
    });
    Edge::load(Some(&bundle.to_string()), Some(&json!(secrets).to_string()), |_| None).unwrap()
});

fn mac(message: &[u8]) -> Vec<u8> {
    Hmac::<sha2::Sha256>::new_from_slice(&KEY).unwrap().chain_update(message).finalize().into_bytes().to_vec()
}

fn encode(fields: Vec<Value>) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(&Value::Array(fields), &mut bytes).unwrap();
    bytes
}

/// An untagged COSE_Encrypt0.
pub fn encrypted(plaintext: &[u8]) -> Vec<u8> {
    let (iv, empty) = ([0; 12], || Value::Bytes(Vec::new()));
    let payload = Payload { msg: plaintext, aad: &encode(vec!["Encrypt0".into(), empty(), empty()]) };
    let ciphertext = Aes256Gcm::new(&KEY.into()).encrypt(&iv.into(), payload).unwrap();
    encode(vec![empty(), Value::Map(vec![(4.into(), "d".into()), (5.into(), iv.as_slice().into())]), ciphertext.into()])
}

/// The same claims with the last one encrypted, if they are a map.
pub fn with_encrypted_claim(payload: &[u8]) -> Option<Vec<u8>> {
    let mut claims = ciborium::from_reader::<Value, _>(payload).ok()?.into_map().ok()?;
    let ((key, value), mut bytes) = (claims.pop()?, Vec::new());
    claims.push((44.into(), Value::Map(vec![(Value::Array(vec![key]), encrypted(&encode(vec![value])).into())])));
    ciborium::into_writer(&Value::Map(claims), &mut bytes).ok().map(|()| bytes)
}

pub fn signed_cwt(payload: &[u8]) -> String {
    let empty = || Value::Bytes(Vec::new());
    let tag = mac(&encode(vec!["MAC0".into(), empty(), empty(), payload.into()]));
    to_base64(encode(vec![empty(), Value::Map(vec![(4.into(), "k".into())]), payload.into(), tag.into()]))
}

pub fn signed_jws(payload: &[u8]) -> String {
    under_header(r#"{"alg":"HS256","typ":"CATv1","kid":"k"}"#, payload)
}

pub fn signed_jwt(payload: &[u8]) -> String {
    under_header(r#"{"alg":"HS256","typ":"JWT","kid":"j"}"#, payload)
}

pub fn signed_edgeauth(fields: &str) -> String {
    format!("{fields}~hmac={}", hex::encode(mac(fields.as_bytes())))
}

/// A query.
pub fn signed_cloudfront(policy: &[u8]) -> String {
    let signature = Signer::<Signature>::sign(&cloudfront_key(), policy).to_der();
    let [policy, signature] = [policy, signature.as_bytes()].map(|bytes| to_base64(bytes).replace('_', "~"));
    format!("Policy={policy}&Signature={signature}&Key-Pair-Id=f&Hash-Algorithm=SHA256")
}

fn cloudfront_key() -> SigningKey {
    SigningKey::from_slice(&KEY).unwrap()
}

fn under_header(header: &str, payload: &[u8]) -> String {
    let signed = format!("{}.{}", to_base64(header), to_base64(payload));
    format!("{signed}.{}", to_base64(mac(signed.as_bytes())))
}
