//! CWTs, with each limit as a standard claim so that another CDN enforces it too.

use catgate_core::config::Algorithm;
use catgate_core::text::to_base64;
use catgate_core::token::label::cwt_key;
use ciborium::Value;
use coset::{AsCborValue, CoseMac0Builder, CoseSign1Builder, HeaderBuilder, iana};
use ipnet::IpNet;

use super::spec::{Scope, TokenSpec, check_regex};
use crate::keys::Key;
use crate::{Error, Result};

const COMPONENT_HOST: i64 = 1;
const COMPONENT_PATH: i64 = 3;
const MATCH_EXACT: i64 = 0;
const MATCH_PREFIX: i64 = 1;
const MATCH_REGEX: i64 = 4;
const MATCH_SHA256: i64 = -1;

pub(super) fn mint(spec: &TokenSpec, key: &Key) -> Result<String> {
    sign(&claims(spec)?, key)
}

pub(super) fn sign(claims: &Value, key: &Key) -> Result<String> {
    let payload = to_cbor(claims)?;
    let header = |algorithm| HeaderBuilder::new().algorithm(algorithm).build();
    // Unprotected, where every CAT library looks for it. A changed `kid` only picks a key that fails.
    let kid = HeaderBuilder::new().key_id(key.kid.clone().into_bytes()).build();
    let (tag, message) = match key.material.algorithm() {
        Algorithm::Rs256 | Algorithm::Ps256 | Algorithm::EdDsa => {
            return Err(crate::Error::new(format!(
                "key `{}` is for {}, which catgate verifies and cannot sign",
                key.kid,
                key.material.algorithm()
            )));
        }
        Algorithm::Es256 => {
            let message =
                CoseSign1Builder::new().protected(header(iana::Algorithm::ES256)).unprotected(kid).payload(payload);
            (
                iana::CborTag::CoseSign1,
                message.try_create_signature(&[], |signed| key.sign(signed))?.build().to_cbor_value(),
            )
        }
        Algorithm::Hs256 => {
            let message = CoseMac0Builder::new()
                .protected(header(iana::Algorithm::HMAC_256_256))
                .unprotected(kid)
                .payload(payload);
            (iana::CborTag::CoseMac0, message.try_create_tag(&[], |signed| key.sign(signed))?.build().to_cbor_value())
        }
    };
    let message = Value::Tag(tag as u64, Box::new(message.map_err(unwritable)?));
    Ok(to_base64(to_cbor(&Value::Tag(iana::CborTag::Cwt as u64, Box::new(message)))?))
}

pub(super) fn claims(spec: &TokenSpec) -> Result<Value> {
    let list = |members: Vec<Value>| (!members.is_empty()).then_some(Value::Array(members));
    let texts = |texts: &[String]| list(texts.iter().map(|text| text.as_str().into()).collect());
    let map = |entries: Vec<(Value, Value)>| (!entries.is_empty()).then(|| sorted(entries));
    let host =
        spec.host.as_ref().map(|host| (COMPONENT_HOST.into(), entry(MATCH_EXACT, host.to_ascii_lowercase().into())));
    let path = path_match(&spec.scopes()?)?.map(|matches| (COMPONENT_PATH.into(), matches));
    let headers = spec
        .headers
        .iter()
        .map(|(name, value)| (name.to_ascii_lowercase().into(), entry(MATCH_EXACT, value.as_str().into())));
    let agent = user_agent_match(spec)?;
    let standard = [
        ("iss", Some(spec.iss.as_str().into())),
        ("sub", spec.sub.as_deref().map(Value::from)),
        ("aud", if let [only] = spec.cdn.as_slice() { Some(only.as_str().into()) } else { texts(&spec.cdn) }),
        ("exp", spec.exp.map(Value::from)),
        ("nbf", spec.nbf.map(Value::from)),
        ("iat", Some(spec.iat.into())),
        ("cti", Some(spec.id.as_slice().into())),
        ("catv", Some(1.into())),
        ("catnip", list(spec.networks.iter().map(prefix).chain(spec.asns.iter().map(|&asn| asn.into())).collect())),
        ("catu", map(host.into_iter().chain(path).collect())),
        ("catm", texts(&spec.methods)),
        ("cath", map(headers.chain(agent.clone().map(|matches| ("user-agent".into(), matches))).collect())),
        ("ua", (agent.is_none() && !spec.user_agents.is_empty()).then_some(from_json(&spec.ua()?))),
    ];
    let mut claims: Vec<_> = standard.into_iter().filter_map(|(name, value)| Some((cwt_key(name), value?))).collect();
    for (name, value) in &spec.claims {
        let key = key_of(spec, name);
        claims.retain(|(other, _)| *other != key);
        if !value.is_null() {
            claims.push((key, from_json(value)));
        }
    }
    Ok(sorted(claims))
}

/// The key of a claim that is given by its name or its label.
pub(super) fn key_of(spec: &TokenSpec, name: &str) -> Value {
    let private = spec.claim_labels.named().find(|&(private, _)| private == name).map(|(_, label)| label);
    name.parse().ok().or(private).map_or_else(|| cwt_key(name), Value::from)
}

/// RFC 9164: the length, then the bytes without trailing zeros.
fn prefix(network: &IpNet) -> Value {
    let (tag, mut bytes) = match network.trunc() {
        IpNet::V4(network) => (52, network.addr().octets().to_vec()),
        IpNet::V6(network) => (54, network.addr().octets().to_vec()),
    };
    while bytes.pop_if(|byte| *byte == 0).is_some() {}
    Value::Tag(tag, Box::new(Value::Array(vec![network.prefix_len().into(), bytes.into()])))
}

/// `catu` has no alternatives and no segment boundaries, so all but one plain folder takes a regular expression.
fn path_match(scopes: &[Scope]) -> Result<Option<Value>> {
    match scopes {
        [] => return Ok(None),
        [Scope::Prefix(only)] if only.as_str().ends_with('/') && !only.as_str().contains('*') => {
            return Ok(Some(entry(MATCH_PREFIX, only.as_str().into())));
        }
        _ => {}
    }
    let (mut alternatives, mut unterminated) = (Vec::new(), Vec::new());
    for scope in scopes {
        match scope {
            // A flag such as `(?i)` would carry on into the next alternative, and `^?:` would lose its meaning with its `^`.
            Scope::Regex(pattern) if pattern.contains("(?") || pattern.starts_with("^?") => {
                alternatives.push(format!("({pattern})"));
            }
            Scope::Regex(pattern) => alternatives.push(pattern.strip_prefix('^').unwrap_or(pattern).to_owned()),
            Scope::Prefix(prefix) => {
                let pattern = prefix.as_str().split('*').map(escape).collect::<Vec<_>>().join("[^/]*");
                if pattern.ends_with('/') { &mut alternatives } else { &mut unterminated }.push(pattern);
            }
        }
    }
    if !unterminated.is_empty() {
        alternatives.push(format!("({})(/|$)", unterminated.join("|")));
    }
    regex_match(format!("^({})", alternatives.join("|"))).map(Some)
}

/// `cath` can hold one digest, or several whole strings. Several digests fit only our own `ua`.
fn user_agent_match(spec: &TokenSpec) -> Result<Option<Value>> {
    match spec.user_agent_digests()?.as_slice() {
        [] => Ok(None),
        [digest] => Ok(Some(entry(MATCH_SHA256, digest.as_slice().into()))),
        _ if spec.user_agents.iter().any(|agent| agent.starts_with("sha256:")) => Ok(None),
        _ => regex_match(format!(
            "^({})$",
            spec.user_agents.iter().map(|agent| escape(agent)).collect::<Vec<_>>().join("|")
        ))
        .map(Some),
    }
}

fn regex_match(pattern: String) -> Result<Value> {
    check_regex(&pattern)?;
    Ok(entry(MATCH_REGEX, Value::Array(vec![pattern.into()])))
}

/// Escapes only what POSIX lets a backslash precede, so that every CDN reads the pattern alike.
fn escape(text: &str) -> String {
    text.chars()
        .flat_map(|character| r".[\()*+?{|^$".contains(character).then_some('\\').into_iter().chain([character]))
        .collect()
}

/// JSON has only text keys, so one that reads as an integer becomes a label.
fn from_json(json: &serde_json::Value) -> Value {
    use serde_json::Value as Json;
    match json {
        Json::Null => Value::Null,
        Json::Bool(truth) => (*truth).into(),
        Json::Number(number) => number.as_i64().map_or_else(|| number.as_f64().unwrap_or_default().into(), Value::from),
        Json::String(text) => text
            .strip_prefix("hex:")
            .and_then(|digits| hex::decode(digits).ok())
            .map_or_else(|| text.as_str().into(), Value::Bytes),
        Json::Array(members) => Value::Array(members.iter().map(from_json).collect()),
        Json::Object(members) => {
            let key = |name: &String| name.parse::<i64>().map_or_else(|_| name.as_str().into(), Value::from);
            sorted(members.iter().map(|(name, value)| (key(name), from_json(value))).collect())
        }
    }
}

/// Strict verifiers want deterministic CBOR: keys in the order of their encodings.
pub(super) fn sorted(mut entries: Vec<(Value, Value)>) -> Value {
    entries.sort_by_cached_key(|(key, _)| to_cbor(key).unwrap_or_default());
    Value::Map(entries)
}

fn entry(key: impl Into<Value>, value: Value) -> Value {
    Value::Map(vec![(key.into(), value)])
}

pub(super) fn to_cbor(value: &Value) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).map_err(unwritable)?;
    Ok(bytes)
}

pub(super) fn unwritable(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot encode the token: {cause}"))
}
