//! Our JWS profile.

use catgate_core::text::to_base64;
use catgate_core::token::{JWS_TYPE, label};
use serde_json::{Map, Value, json};

use super::spec::{TokenSpec, one_or_many};
use crate::keys::Key;
use crate::{Error, Result};

pub(super) fn mint(spec: &TokenSpec, key: &Key) -> Result<String> {
    spec.scopes()?;
    if spec.host.is_some() || !spec.headers.is_empty() {
        return Err(Error::new("a JWS has no claim for the host or for other headers").help("mint a CWT"));
    }
    let networks = spec.networks.iter().map(ToString::to_string);
    let standard = [
        ("iss", json!(spec.iss)),
        ("sub", json!(spec.sub)),
        ("iat", json!(spec.iat)),
        ("nbf", json!(spec.nbf)),
        ("exp", json!(spec.exp)),
        ("jti", json!(hex::encode(&spec.id))),
        ("cdnid", one_or_many(spec.cdn.clone())),
        ("paths", json!(spec.paths)),
        ("catm", json!(spec.methods)),
        if spec.asns.is_empty() {
            ("ip", one_or_many(networks))
        } else {
            ("catnip", networks.map(Value::from).chain(spec.asns.iter().map(|&asn| asn.into())).collect())
        },
        ("ua", spec.ua()?),
    ];
    let stated =
        standard.into_iter().filter(|(_, value)| *value != json!([])).map(|(name, value)| (name.to_owned(), value));
    let by_name = spec
        .claims
        .iter()
        .map(|(key, value)| (label::name_of(&key.as_str().into()).unwrap_or(key).to_owned(), value.clone()));
    let mut claims: Map<_, _> = stated.chain(by_name).collect();
    claims.retain(|_, value| !value.is_null());

    let header = format!(r#"{{"alg":"{}","typ":"{JWS_TYPE}","kid":{}}}"#, key.material.algorithm(), json!(key.kid));
    let signed = format!("{}.{}", to_base64(header), to_base64(Value::Object(claims).to_string()));
    Ok(format!("{signed}.{}", to_base64(key.sign(signed.as_bytes())?)))
}
