//! The renewed token: the first token's claims with a later `exp`, as a COSE_Mac0 under a key of the edge's own.
//!
//! Its `kid` is `renewed:<renewal key>:<issuer's key>`, and its MAC key is derived from both. So it stops working when
//! either is withdrawn, or replaced under the same name.

use ciborium::Value;

use crate::bundle::{Key, KeyMaterial};
use crate::claims::label;
use crate::config::Edge;
use crate::reason::Refusal;
use crate::token::{VerifiedToken, hmac, mac0};

const KID_PREFIX: &str = "renewed:";
const CONTEXT: &str = "catgate renewal v1\0";

/// The renewal key and the issuer's `kid` that a renewed token names.
pub(crate) fn split_kid<'e, 'k>(edge: &'e Edge, kid: &'k [u8]) -> Option<(&'e Key, &'k [u8])> {
    let rest = kid.strip_prefix(KID_PREFIX.as_bytes())?;
    edge.bundle
        .renewal_keys
        .iter()
        .find_map(|key| Some((key, rest.strip_prefix(key.kid.as_bytes())?.strip_prefix(b":")?)))
}

pub(crate) fn mac_key(edge: &Edge, renewal_key: &Key, issuers_key: &Key) -> Result<Vec<u8>, Refusal> {
    let material = match &issuers_key.material {
        KeyMaterial::Es256(point) => point.as_str(),
        KeyMaterial::Hs256(id) => id.as_str(),
    };
    Ok(hmac(&edge.secret_of(renewal_key)?, format!("{CONTEXT}{material}").as_bytes()))
}

/// Unknown claims are carried over too: one of them may be the watermark's identity.
pub(super) fn mint(edge: &Edge, renewal_key: &Key, first: &VerifiedToken, started: i64, exp: i64) -> Option<String> {
    let claims = first.claims();
    let mut replaced: Vec<(&str, Value)> = vec![("exp", exp.into())];
    // The ceiling needs a start. An `iat` would make the token look newer than a revocation of its account.
    replaced.extend(claims.started_ms().is_none().then(|| ("nbf", started.into())));
    // The hash that stood for its id would change with the bytes.
    replaced.extend(claims.id.is_none().then(|| ("jti", first.id().into())));

    let is_replaced = |key: &Value| {
        replaced.iter().any(|(name, _)| {
            label::name_of(key) == Some(name) || (*name == "jti" && label::name_of(key) == Some("cti"))
        })
    };
    let mut written: Vec<_> = claims.written.iter().filter(|(key, _)| !is_replaced(key)).cloned().collect();
    written.extend(replaced.into_iter().map(|(name, value)| (label::cwt_key(name), value)));
    if written.len() > crate::limits::MAP_ENTRIES {
        return None;
    }
    let kid = format!("{KID_PREFIX}{}:{}", renewal_key.kid, first.key().kid);
    Some(mac0(&kid, &mac_key(edge, renewal_key, first.key()).ok()?, written))
}
