//! Showing what a token says, without verifying it.

use catgate_core::text::relative;
use catgate_core::token::{UnverifiedToken, label};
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
    pub claims: Map<String, Json>,
    /// Faults that show without a key.
    pub warnings: Vec<String>,
}

pub fn inspect(token: &str, now: i64) -> Result<Inspection> {
    let token = UnverifiedToken::parse(token)?;
    let claims: Map<_, _> = (token.danger_unverified_claims()?.iter())
        .map(|(key, value)| {
            let name = label::name_of(key).map_or_else(|| key_text(key, &[], 0), String::from);
            let shown = match name.as_str() {
                "catu" => match_maps(value, &COMPONENTS),
                "cath" => match_maps(value, &[]),
                _ => to_json(value),
            };
            (name, shown)
        })
        .collect();

    let mut warnings: Vec<_> =
        token.signature_fault().into_iter().chain(token.check_claims().err().map(|fault| fault.detail)).collect();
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
    Ok(Inspection {
        verified: false,
        format: token.encoding.to_string().to_lowercase(),
        alg: token.algorithm.map(|algorithm| algorithm.to_string()),
        kid: token.kid.as_deref().map(|kid| String::from_utf8_lossy(kid).into_owned()),
        claims,
        warnings,
    })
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
