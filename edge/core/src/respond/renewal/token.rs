//! Minting a renewed token: the first token's claims with a later `exp`.

use ciborium::Value;

use crate::config::{Edge, Key};
use crate::token::claims::label;
use crate::token::cose::mac0;
use crate::token::decryption::conceal;
use crate::token::renewed::{KID_PREFIX, mac_key};
use crate::token::verify::VerifiedToken;

/// Unknown claims are carried over too: one of them may be the watermark's identity.
/// Those in `replaced` take the place of the first token's.
pub(super) fn mint(
    edge: &Edge,
    renewal_key: &Key,
    first: &VerifiedToken,
    started: i64,
    exp: i64,
    mut replaced: Vec<(&str, Value)>,
) -> Option<String> {
    let claims = first.claims();
    replaced.push(("exp", exp.into()));
    // The ceiling needs a start. An `iat` would make the token look newer than a revocation of its account.
    replaced.extend(claims.started_ms().is_none().then(|| ("nbf", started.into())));
    // The hash that stood for its id would change with the bytes.
    replaced.extend(claims.id.is_none().then(|| ("jti", first.id().into())));

    let is_replaced = |key: &Value| {
        replaced.iter().any(|(name, _)| {
            label::name_of(key).or(key.as_text()) == Some(name)
                || (*name == "jti" && label::name_of(key) == Some("cti"))
        })
    };
    let mut written: Vec<_> = claims.written.iter().filter(|(key, _)| !is_replaced(key)).cloned().collect();
    written.extend(replaced.into_iter().map(|(name, value)| (label::cwt_key(name), value)));
    if written.len() > crate::base::limits::MAP_ENTRIES {
        return None;
    }
    let kid = format!("{KID_PREFIX}{}:{}", renewal_key.kid, first.key().kid);
    conceal(edge, first.issuer(), claims, mac0(&kid, &mac_key(edge, renewal_key, first.key()).ok()?, written))
}
