//! Minting the token that a `catif` template describes.
//!
//! Whoever holds the refused token can ask for this one. So it is that token again, with its viewer's limits and
//! identity, and the template changes only where it works and, by a little, for how long.

use ciborium::Value;

use crate::base::limits;
use crate::base::text::quoted;
use crate::config::{Edge, Key};
use crate::token::claims::label::{self, MINTED_FROM, RENEW_UNTIL};
use crate::token::claims::read::Claims;
use crate::token::cose::mac0;
use crate::token::decryption::conceal;
use crate::token::value::{Map, integer};
use crate::token::verify::VerifiedToken;

/// How long a new token may outlive the refused one, and how long it lives if the template does not say.
const GRACE_SECONDS: i64 = 300;

/// A template that has any claim of a group replaces the whole group.
const REPLACEABLE: [&[&str]; 4] = [&["aud", "cdnid"], &["catu", "paths"], &["catm"], &["catifdata"]];
/// The edge writes these itself, or leaves them out so that the new token can lead to no other.
const WITHHELD: [&str; 6] = ["exp", "catif", "catr", "crit", RENEW_UNTIL, MINTED_FROM];
/// Revocations go by these, so they stay the refused token's whatever the template says.
const INHERITED: [&str; 4] = ["iss", "iat", "cti", "jti"];

/// The token, or why there is none. The caller has made sure that `first` is not revoked.
pub(crate) fn mint(
    edge: &Edge,
    first: &VerifiedToken,
    kid: Option<&str>,
    template: Map,
    now_ms: i64,
) -> Result<String, String> {
    let (issuer, claims) = (first.issuer(), first.claims());
    let kid = kid.ok_or("the action names no key")?;
    let named = issuer.keys.iter().find(|key| key.kid == kid);
    let secret = named
        .and_then(|key| Key::newest(std::slice::from_ref(key), now_ms, now_ms))
        .and_then(|key| edge.secret_of(key).ok())
        .ok_or_else(|| format!("{} is not an HS256 key of this issuer that is in force", quoted(kid)))?;
    if claims.minted_from.is_some() {
        return Err("the refused token was itself minted from a template".into());
    }
    let exp = expiry(first, &template, now_ms / 1000)?;

    let mut written = merge(first, template)?;
    let own = [
        ("exp", Some(exp.into())),
        (RENEW_UNTIL, Some(exp.into())),
        (MINTED_FROM, Some(first.key().kid.as_str().into())),
        ("iss", claims.iss.is_none().then(|| issuer.name.as_str().into())),
        // The hash that stood for its id would change with the bytes.
        ("jti", claims.id.is_none().then(|| first.id().into())),
    ];
    written
        .extend(own.into_iter().filter_map(|(name, value): (_, Option<Value>)| Some((label::cwt_key(name), value?))));
    let fits = written.len() <= limits::MAP_ENTRIES;
    let token = conceal(edge, issuer, claims, mac0(kid, &secret, written));
    token.filter(|token| fits && token.len() <= limits::TOKEN_CHARS).ok_or_else(|| "it would be too large".into())
}

/// In Unix seconds.
fn expiry(first: &VerifiedToken, template: &Map, now: i64) -> Result<i64, String> {
    let claims = first.claims();
    let own_exp = template.iter().filter(|(key, _)| label::name_of(key) == Some("exp")).cloned().collect();
    let asked = Claims::read(own_exp).map_err(|fault| fault.detail)?.exp_ms;
    let started = claims.started_ms().map_or(now, |started| started / 1000);
    let ceilings = [
        claims.exp_ms.map(|exp| exp / 1000 + GRACE_SECONDS),
        // A revocation lapses by this measure.
        Some(started.saturating_add(first.issuer().max_lifetime.into())),
        claims.get(RENEW_UNTIL).map(|until| integer(until).unwrap_or(now)),
        first.key().exp,
    ];
    let exp = ceilings.into_iter().flatten().fold(asked.map_or(now + GRACE_SECONDS, |exp| exp / 1000), i64::min);
    if exp > now { Ok(exp) } else { Err("the refused token, or its template, is too old".into()) }
}

/// The claims of both, but for those that the edge writes.
fn merge(first: &VerifiedToken, mut template: Map) -> Result<Map, String> {
    let name = |key: &Value| {
        let known = label::name_of(key).or_else(|| label::private_name_of(key, &first.issuer().claim_labels));
        let other = || key.as_text().map(String::from).or_else(|| Some(integer(key)?.to_string()));
        known.map(String::from).or_else(other).unwrap_or_default()
    };
    let is_in = |names: &[&str], key: &Value| names.contains(&name(key).as_str());
    template.retain(|(key, _)| !is_in(&WITHHELD, key) && !is_in(&INHERITED, key));

    let mut written = first.claims().written.clone();
    written.retain(|(key, _)| !is_in(&WITHHELD, key) && (first.claims().id.is_some() || !is_in(&["cti", "jti"], key)));
    for group in REPLACEABLE.iter().filter(|group| template.iter().any(|(key, _)| is_in(group, key))) {
        written.retain(|(key, _)| !is_in(group, key));
    }
    for (key, value) in template {
        let claim = name(&key);
        match written.iter().find(|(other, _)| name(other) == claim) {
            Some((_, kept)) if *kept == value => {}
            // A vendor's pattern would take the place of the identity's, and encrypted claims could hide one.
            None if !claim.starts_with("wm") && claim != "enc" => written.push((key, value)),
            _ => return Err(format!("the template would change {}", quoted(&claim))),
        }
    }
    Ok(written)
}
