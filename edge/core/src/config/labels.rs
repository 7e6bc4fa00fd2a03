//! The claims that have no registered label, so that each issuer numbers them as it likes.

use serde::{Deserialize, Serialize};

use super::defaults::is_default;

/// An issuer's tokens may have only those that it gives a label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClaimLabels {
    #[serde(skip_serializing_if = "is_default")]
    pub or: Option<i64>,
    #[serde(skip_serializing_if = "is_default")]
    pub nor: Option<i64>,
    #[serde(skip_serializing_if = "is_default")]
    pub and: Option<i64>,
    /// Encrypted claims.
    #[serde(skip_serializing_if = "is_default")]
    pub enc: Option<i64>,
    /// The claims that must be present and understood.
    #[serde(skip_serializing_if = "is_default")]
    pub crit: Option<i64>,
}

impl ClaimLabels {
    /// Each label that is set, with the name of its claim.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, i64)> + use<> {
        let all = [("or", self.or), ("nor", self.nor), ("and", self.and), ("enc", self.enc), ("crit", self.crit)];
        all.into_iter().filter_map(|(name, label)| Some((name, label?)))
    }
}
