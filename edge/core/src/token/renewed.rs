//! The renewed token: the first token's claims with a later `exp`, as a COSE_Mac0 under a key of the edge's own.
//!
//! Its `kid` is `renewed:<renewal key>:<issuer's key>`, and its MAC key is derived from both. So it stops working when
//! either is withdrawn, or replaced under the same name.

use super::mac::hmac;
use crate::base::reason::Refusal;
use crate::config::{Edge, Key};

pub(crate) const KID_PREFIX: &str = "renewed:";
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
    let material = issuers_key.material.identity();
    Ok(hmac(&edge.secret_of(renewal_key)?, format!("{CONTEXT}{material}").as_bytes()))
}
