//! The shape of `or`, `nor` and `and`: lists of claim sets, called members.

use ciborium::Value;

use super::shape::{describe, expected, unsupported};
use crate::base::reason::Refusal;
use crate::token::value::Map;

/// The claims that a request either meets or does not. Only these, and further composites, may stand in a member.
const TESTS: [&str; 16] = [
    "iss",
    "aud",
    "cdnid",
    "exp",
    "nbf",
    "catv",
    "paths",
    "catu",
    "catm",
    "cath",
    "ua",
    "catnip",
    "ip",
    "catgeoiso3166",
    "geohash",
    "catgeocoord",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operator {
    Or,
    Nor,
    And,
}

impl Operator {
    pub(super) fn named(name: &str) -> Option<Self> {
        [Self::Or, Self::Nor, Self::And].into_iter().find(|operator| operator.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Or => "or",
            Self::Nor => "nor",
            Self::And => "and",
        }
    }
}

/// The claim sets that a composite lists.
pub(super) fn members(value: &Value) -> Result<Vec<Map>, Refusal> {
    let listed = value.as_array().filter(|members| !members.is_empty());
    let claims = |member: &Value| {
        let claims = member.as_map().filter(|claims| !claims.is_empty());
        claims.cloned().ok_or_else(|| expected("a map of one or more claims", member))
    };
    listed.ok_or_else(|| expected("a list of one or more members", value))?.iter().map(claims).collect()
}

/// To ignore a claim in a member would change what the member means, so an unknown one is refused too.
pub(super) fn check_is_test(key: &Value, name: Option<&str>) -> Result<(), Refusal> {
    if name.is_some_and(|name| TESTS.contains(&name) || Operator::named(name).is_some()) {
        return Ok(());
    }
    let claim = describe(&name.map_or_else(|| key.clone(), Value::from));
    Err(unsupported(format!("claim {claim} is not a test that this edge can make, so it cannot stand in a composite")))
}
