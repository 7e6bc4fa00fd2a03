//! One line of the journal.

use catgate_core::revocation::{Kind, Scope};
use serde::{Deserialize, Serialize};

/// Times are Unix seconds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Change {
    pub sequence: u64,
    pub at: i64,
    pub kind: Kind,
    pub id: String,
    /// It takes back the earlier revocations of this id: those for its scope's issuer, or with none, all.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub undo: bool,
    #[serde(default)]
    pub scope: Scope,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

impl Change {
    /// Whether this takes back an earlier change of the same id, or covers all that it did.
    pub(super) fn replaces(&self, earlier: &Self) -> bool {
        let reaches = |ours: Option<i64>, theirs: Option<i64>| ours.unwrap_or(i64::MAX) >= theirs.unwrap_or(i64::MAX);
        let (ours, theirs) = (&self.scope, &earlier.scope);
        (ours.issuer.is_none() || ours.issuer == theirs.issuer)
            && (self.undo || reaches(ours.before, theirs.before) && reaches(ours.until, theirs.until))
    }

    /// What stays the same when it is numbered again, or its note is edited.
    pub(super) fn substance(&self) -> (i64, Kind, &str, bool, &Scope) {
        (self.at, self.kind, &self.id, self.undo, &self.scope)
    }
}

/// How far a journal had got, for a witness that keeps no copy of it. A stored format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bookmark {
    pub sequence: u64,
    /// The change of that number, which tells one journal from another that is as long.
    pub last: Option<Change>,
}
