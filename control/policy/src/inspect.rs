//! Showing what a token says, without verifying it.

use catgate_core::Edge;
use catgate_core::config::ClaimLabels;
use catgate_core::text::relative;
use catgate_core::token::{Encrypted, Pasted, Revealed, UnverifiedToken, danger_reveal, label};
use ciborium::Value;
use serde::Serialize;
use serde_json::{Map, Value as Json, json};

use crate::Result;

const COMPONENTS: [&str; 9] =
    ["scheme", "host", "port", "path", "query", "parent-path", "filename", "stem", "extension"];
/// From key -2 upwards.
const MATCHES: [&str; 7] = ["sha512-256", "sha256", "exact", "prefix", "suffix", "contains", "regex"];

/// What `catgate token inspect` prints.
#[derive(Debug, Serialize)]
pub struct Inspection {
    /// Always false: inspecting checks no signature.
    pub verified: bool,
    pub format: String,
    pub alg: Option<String>,
    pub kid: Option<String>,
    /// The key under which the token, or some of its claims, were encrypted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decrypted_by: Option<String>,
    pub claims: Map<String, Json>,
    /// Faults that show without a key.
    pub warnings: Vec<String>,
}

pub fn inspect(token: &str, now: i64) -> Result<Inspection> {
    if let Some(message) = Encrypted::parse(token) {
        return Ok(unopened(&message?, "it is encrypted: name the policy that has its key with --policy"));
    }
    let (token, labels) = (UnverifiedToken::parse(token)?, ClaimLabels::default());
    let (claims, fault) = (token.danger_unverified_claims()?, token.check_claims(&labels).err());
    Ok(show(Revealed { signed: Some(token), claims, labels, decrypted_by: None, fault }, now))
}

/// Also decrypts with a policy's keys, and names claims by its issuers' labels.
pub fn inspect_under(edge: &Edge, token: &str, now: i64) -> Result<Inspection> {
    match (danger_reveal(edge, token, now * 1000), Encrypted::parse(token)) {
        (Ok(Some(revealed)), _) => Ok(show(revealed, now)),
        (Err(fault), Some(Ok(message))) => Ok(unopened(&message, &fault.detail)),
        _ => inspect(token, now),
    }
}

/// A token that is not a CAT, with its fields in its format's own words.
pub fn inspect_foreign(token: Pasted, now: i64) -> Inspection {
    let claims = token.fields.iter().map(|(name, value)| (key_text(name, &[], 0), to_json(value))).collect();
    Inspection {
        verified: false,
        format: token.format.to_string(),
        alg: token.algorithm.map(|algorithm| algorithm.to_string()),
        kid: token.kid,
        decrypted_by: None,
        warnings: time_warnings(&claims, now),
        claims,
    }
}

fn unopened(message: &Encrypted, warning: &str) -> Inspection {
    Inspection {
        verified: false,
        format: "cwt".into(),
        alg: message.algorithm.map(String::from),
        kid: message.kid.as_deref().map(|kid| String::from_utf8_lossy(kid).into_owned()),
        decrypted_by: None,
        claims: Map::new(),
        warnings: vec![warning.into()],
    }
}

fn show(Revealed { signed, claims, labels, decrypted_by, fault }: Revealed, now: i64) -> Inspection {
    let (token, claims) = (signed.as_ref(), claim_set(&claims, &labels));
    let signature_fault = token.map_or(Some("it has no signature".into()), UnverifiedToken::signature_fault);
    let mut warnings: Vec<_> = signature_fault.into_iter().chain(fault.map(|fault| fault.detail)).collect();
    warnings.extend(time_warnings(&claims, now));
    Inspection {
        verified: false,
        format: token.map_or("cwt".into(), |token| token.encoding.to_string().to_lowercase()),
        alg: token.and_then(|token| token.algorithm).map(|algorithm| algorithm.to_string()),
        kid: token.and_then(|token| token.kid.as_deref()).map(|kid| String::from_utf8_lossy(kid).into_owned()),
        decrypted_by,
        claims,
        warnings,
    }
}

fn time_warnings(claims: &Map<String, Json>, now: i64) -> Vec<String> {
    let mut warnings = Vec::new();
    for name in ["exp", "nbf", "iat"] {
        let Some(seconds) = claims.get(name).and_then(Json::as_f64).map(|seconds| seconds as i64) else { continue };
        match crate::time::plausible(seconds) {
            Err(error) => warnings.push(format!("`{name}`: {error}")),
            Ok(_) if name == "exp" && seconds <= now => {
                warnings.push(format!("expired {}", relative(seconds * 1000, now * 1000)))
            }
            Ok(_) => {}
        }
    }
    warnings
}

fn claim_set(claims: &[(Value, Value)], labels: &ClaimLabels) -> Map<String, Json> {
    let member = |member: &Value| member.as_map().map_or_else(|| to_json(member), |set| claim_set(set, labels).into());
    let shown = claims.iter().map(|(key, value)| {
        let known = label::name_of(key).or_else(|| label::private_name_of(key, labels));
        let shown = match (known, value.as_array()) {
            (Some("catu"), _) => match_maps(value, &COMPONENTS),
            (Some("cath"), _) => match_maps(value, &[]),
            (Some("or" | "nor" | "and"), Some(members)) => members.iter().map(member).collect(),
            _ => to_json(value),
        };
        (known.map_or_else(|| key_text(key, &[], 0), String::from), shown)
    });
    shown.collect()
}

fn match_maps(value: &Value, subjects: &[&str]) -> Json {
    let matches = |value: &Value| object(value, |key| key_text(key, &MATCHES, -2), to_json);
    object(value, |key| key_text(key, subjects, 0), matches)
}

fn object(value: &Value, key: impl Fn(&Value) -> String, member: impl Fn(&Value) -> Json) -> Json {
    value.as_map().map_or_else(
        || to_json(value),
        |entries| Json::Object(entries.iter().map(|(k, v)| (key(k), member(v))).collect()),
    )
}

/// `names` are those of the integer keys from `first` upwards.
fn key_text(key: &Value, names: &[&str], first: i128) -> String {
    let name = key.as_integer().and_then(|key| names.get(usize::try_from(i128::from(key) - first).ok()?).copied());
    name.or(key.as_text()).map_or_else(|| to_json(key).to_string(), String::from)
}

fn to_json(value: &Value) -> Json {
    match value {
        Value::Bytes(bytes) => hex::encode(bytes).into(),
        Value::Array(members) => members.iter().map(to_json).collect(),
        Value::Map(_) => object(value, |key| key_text(key, &[], 0), to_json),
        Value::Tag(tag, tagged) => match catgate_core::token::describe_network(value) {
            Some(network) => network.into(),
            None => json!({ "tag": tag, "value": to_json(tagged) }),
        },
        plain => serde_json::to_value(plain).unwrap_or_default(),
    }
}
