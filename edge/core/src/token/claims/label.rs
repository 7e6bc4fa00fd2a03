//! The names and CWT labels of the claims that we recognise.

use ciborium::Value;

use crate::config::ClaimLabels;
use crate::token::value::integer;

/// From the IANA CWT claims registry.
const REGISTERED: [(i64, &str); 33] = [
    (1, "iss"),
    (2, "sub"),
    (3, "aud"),
    (4, "exp"),
    (5, "nbf"),
    (6, "iat"),
    (7, "cti"),
    (8, "cnf"),
    (282, "geohash"),
    (300, "wmver"),
    (301, "wmvnd"),
    (302, "wmpatlen"),
    (303, "wmsegduration"),
    (304, "wmpattern"),
    (305, "wmid"),
    (306, "wmopid"),
    (307, "wmkeyver"),
    (308, "catreplay"),
    (309, "catpor"),
    (310, "catv"),
    (311, "catnip"),
    (312, "catu"),
    (313, "catm"),
    (314, "catalpn"),
    (315, "cath"),
    (316, "catgeoiso3166"),
    (317, "catgeocoord"),
    (318, "catgeoalt"),
    (319, "cattpk"),
    (320, "catifdata"),
    (321, "catdpop"),
    (322, "catif"),
    (323, "catr"),
];

/// The time past which no renewal may run. It refuses no request, so only renewal reads it.
pub const RENEW_UNTIL: &str = "renew_until";

/// In a token that the edge minted from a `catif` template: the key that had signed the template.
pub(crate) const MINTED_FROM: &str = "minted_from";

/// A key as a number. In a JWS a label can only be text.
pub(crate) fn of(key: &Value) -> Option<i64> {
    integer(key).or_else(|| key.as_text()?.parse().ok())
}

/// The name of the registered claim under `key`, which is a label or the name itself.
pub fn name_of(key: &Value) -> Option<&'static str> {
    let Some(text) = key.as_text() else { return by_label(integer(key)?) };
    // In a JWS a label can only be text.
    text.parse()
        .map_or_else(|_| REGISTERED.iter().map(|&(_, name)| name).chain(["jti"]).find(|&name| name == text), by_label)
}

/// The name of the claim under `key`, if it is one that the issuer gives a label.
pub fn private_name_of(key: &Value, labels: &ClaimLabels) -> Option<&'static str> {
    labels.named().find(|&(name, label)| key.as_text() == Some(name) || of(key) == Some(label)).map(|(name, _)| name)
}

fn by_label(wanted: i64) -> Option<&'static str> {
    // The labels are in three runs.
    let index = match wanted {
        1..=8 => wanted - 1,
        300..=323 => wanted - 291,
        _ => 8,
    };
    REGISTERED.get(index as usize).filter(|&&(label, _)| label == wanted).map(|&(_, name)| name)
}

/// The key that a CWT uses for a claim.
pub fn cwt_key(name: &str) -> Value {
    REGISTERED.iter().find(|&&(_, other)| other == name).map_or_else(|| name.into(), |&(label, _)| label.into())
}

/// Labels under which vendors have put composite claims, paths, addresses and methods. Ignoring one would leave its
/// token unrestricted.
pub(super) fn is_foreign_restriction(label: i64) -> bool {
    matches!(label, 41..=45 | 270 | 277 | 278 | 324..=326 | 401..=403)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_label_finds_its_name_and_no_other_finds_any() {
        for label in -2..500 {
            let listed = REGISTERED.iter().find(|entry| entry.0 == label).map(|entry| entry.1);
            assert_eq!((name_of(&label.into()), name_of(&label.to_string().into())), (listed, listed));
        }
    }
}
