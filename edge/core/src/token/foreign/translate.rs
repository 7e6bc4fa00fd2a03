//! Writing another format's facts as a CAT's claims.

use ciborium::Value;

use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::quoted;
use crate::config::Foreign;
use crate::token::claims::label::{cwt_key, name_of};
use crate::token::value::{Map, by_label, by_name, integer};

/// The components of `catu`.
pub(crate) const SCHEME: i64 = 0;
pub(crate) const HOST: i64 = 1;
pub(crate) const PORT: i64 = 2;
pub(super) const PATH: i64 = 3;
pub(super) const QUERY: i64 = 4;

/// Claims that say who holds the token, and limit nothing.
const IDENTITIES: [&str; 3] = ["sub", "acct", "jti"];

/// An id may be a number in their token, and is text in ours.
pub(super) fn claim(name: &str, value: impl Into<Value>) -> (Value, Value) {
    let value = value.into();
    let as_text = integer(&value).filter(|_| IDENTITIES.contains(&name)).map(|id| id.to_string().into());
    (cwt_key(name), as_text.unwrap_or(value))
}

/// A member of `catu`.
pub(crate) fn exactly(component: i64, text: &str) -> (Value, Value) {
    (component.into(), Value::Map(vec![(0.into(), text.into())]))
}

/// A member of `catu`.
pub(super) fn matching(component: i64, regex: String) -> (Value, Value) {
    (component.into(), Value::Map(vec![(4.into(), Value::Array(vec![regex.into()]))]))
}

/// Adds what the issuer's `claims` take from `theirs`. A limit that is then stated twice must agree with itself.
pub(super) fn map_claims(ours: &mut Map, theirs: &Map, settings: &Foreign) -> Result<(), Refusal> {
    for (name, source) in &settings.claims {
        let Some(value) = find(theirs, source)? else { continue };
        if IDENTITIES.contains(&name.as_str()) {
            ours.retain(|(key, _)| name_of(key).or(key.as_text()) != Some(name));
        }
        let mapped = claim(name, value.clone());
        if !ours.contains(&mapped) {
            ours.push(mapped);
        }
    }
    // A market with no end of its own lasts as long as the token and its renewals.
    if by_name(ours, "market").is_some() && !settings.claims.iter().any(|(name, _)| name == "market_exp") {
        ours.push(claim("market_exp", u32::MAX));
    }
    Ok(())
}

/// A member by its name, or else by the names that lead to it with dots between them. `null` is no value.
pub(super) fn find<'m>(map: &'m [(Value, Value)], name: &str) -> Result<Option<&'m Value>, Refusal> {
    let mut named = map.iter().filter(|(key, _)| key.as_text() == Some(name));
    match (named.next(), named.next()) {
        (Some(_), Some(_)) => Err(malformed(format!("{} appears twice", quoted(name)))),
        (Some((_, value)), None) => Ok(Some(value).filter(|value| !value.is_null())),
        // A name such as `https://example.com/video` has dots of its own.
        (None, _) => {
            let inside = map.iter().find_map(|(key, value)| {
                Some((value.as_map()?, name.strip_prefix(key.as_text()?)?.strip_prefix('.')?))
            });
            inside.map_or(Ok(None), |(members, rest)| find(members, rest))
        }
    }
}

/// Gives the issuer's `grants` to a token that names no path.
pub(super) fn grant(ours: &mut Map, settings: &Foreign) -> Result<(), Refusal> {
    let limits_path = |(key, value): &(Value, Value)| {
        key.as_text() == Some("paths")
            || (name_of(key) == Some("catu") && value.as_map().is_some_and(|catu| by_label(catu, PATH).is_some()))
    };
    if ours.iter().any(limits_path) {
        return Ok(());
    }
    if settings.grants.is_empty() {
        return Err(Reason::MissingClaim.because("the token names no path, and its issuer has no `grants`"));
    }
    ours.push(claim("paths", Value::Array(settings.grants.iter().map(|prefix| prefix.as_str().into()).collect())));
    Ok(())
}
