//! Reading CBOR and JSON into one tree, within the limits.

use ciborium::Value;

use crate::base::limits;
use crate::base::reason::{Reason, Refusal, malformed};

pub(crate) type Map = Vec<(Value, Value)>;

/// Exactly one CBOR item. `what` names it in a refusal.
pub(crate) fn cbor(bytes: &[u8], what: &str) -> Result<Value, Refusal> {
    let value = super::plain::read(bytes).map_or_else(|| any_cbor(bytes, what), Ok)?;
    check_shape(&value, limits::NESTING, what)?;
    Ok(value)
}

fn any_cbor(mut bytes: &[u8], what: &str) -> Result<Value, Refusal> {
    let value =
        ciborium::de::from_reader_with_recursion_limit(&mut bytes, limits::NESTING + 1).map_err(
            |error| match error {
                ciborium::de::Error::RecursionLimitExceeded => too_deep(what),
                ciborium::de::Error::Io(_) => malformed(format!("CBOR ends early in {what}: was it cut short?")),
                _ => malformed(format!("invalid CBOR in {what}")),
            },
        )?;
    if !bytes.is_empty() {
        return Err(malformed(format!("{} stray bytes follow {what}", bytes.len())));
    }
    Ok(value)
}

pub(crate) fn cbor_map(bytes: &[u8], what: &str) -> Result<Map, Refusal> {
    cbor(bytes, what)?.into_map().map_err(|_| malformed(format!("expected a CBOR map for {what}")))
}

pub(crate) fn json_object(bytes: &[u8], what: &str) -> Result<Map, Refusal> {
    let value: Value = serde_json::from_slice(bytes).map_err(|error| {
        if error.to_string().starts_with("recursion limit") {
            too_deep(what)
        } else {
            malformed(format!("invalid JSON in {what}"))
        }
    })?;
    check_shape(&value, limits::NESTING, what)?;
    value.into_map().map_err(|_| malformed(format!("expected a JSON object for {what}")))
}

pub(crate) fn integer(value: &Value) -> Option<i64> {
    value.as_integer()?.try_into().ok()
}

pub(crate) fn by_label(map: &[(Value, Value)], label: i64) -> Option<&Value> {
    map.iter().find(|(key, _)| integer(key) == Some(label)).map(|(_, value)| value)
}

pub(crate) fn by_name<'a>(map: &'a [(Value, Value)], name: &str) -> Option<&'a Value> {
    map.iter().find(|(key, _)| key.as_text() == Some(name)).map(|(_, value)| value)
}

pub(super) fn check_shape(value: &Value, levels: usize, what: &str) -> Result<(), Refusal> {
    let inner = |value: &Value| match (levels.checked_sub(1), value) {
        (None, _) => Err(too_deep(what)),
        (Some(levels), Value::Tag(..) | Value::Array(_) | Value::Map(_)) => check_shape(value, levels, what),
        _ => Ok(()),
    };
    let within = |count: usize, limit: usize, kind: &str| match count <= limit {
        true => Ok(()),
        false => Err(Reason::TooLarge.because(format!("{count} {kind} in {what}; the limit is {limit}"))),
    };
    match value {
        Value::Tag(_, tagged) => inner(tagged),
        Value::Array(members) => {
            within(members.len(), limits::LIST_MEMBERS, "list members")?;
            members.iter().try_for_each(inner)
        }
        Value::Map(entries) => {
            within(entries.len(), limits::MAP_ENTRIES, "map entries")?;
            for (index, (key, value)) in entries.iter().enumerate() {
                // Parsers disagree on which of two equal keys counts.
                if entries.iter().take(index).any(|(earlier, _)| is_same(earlier, key)) {
                    return Err(malformed(format!("a key appears twice in {what}")));
                }
                inner(key)?;
                inner(value)?;
            }
            Ok(())
        }
        _ => Ok(()),
    }
}

/// `==`, without a call for the usual kind of key.
fn is_same(one: &Value, other: &Value) -> bool {
    if let (Value::Integer(one), Value::Integer(other)) = (one, other) { one == other } else { one == other }
}

fn too_deep(what: &str) -> Refusal {
    Reason::TooLarge.because(format!("more than {} levels of nesting in {what}", limits::NESTING))
}

pub(crate) fn to_cbor(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    // Writing to a vector cannot fail.
    let _ = ciborium::into_writer(value, &mut bytes);
    bytes
}
