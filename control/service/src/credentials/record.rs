//! What rotations have left in the database, and the one rule for which credentials are accepted.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::secret::{Credential, Role};
use crate::base::{ApiError, ApiResult};
use crate::store::Tables;

pub(super) const NAME: &str = "credentials";
const VERSION: u32 = 1;

/// A stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Record {
    v: u32,
    pub roles: BTreeMap<Role, Rotated>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Rotated {
    pub secrets: Vec<Term>,
    /// Set once the database has taken over from the replicas' files, which are accepted until then.
    pub files_until: Option<i64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Term {
    pub sha256: Credential,
    /// Unix seconds.
    pub until: Option<i64>,
}

impl Record {
    pub fn read(db: &Tables) -> ApiResult<Self> {
        let Some(json) = db.state(NAME)? else { return Ok(Self::default()) };
        let unreadable = |cause: String| ApiError::unavailable(format!("cannot read the stored credentials: {cause}"));
        match serde_json::from_slice(&json).map_err(|cause| unreadable(cause.to_string()))? {
            record @ Self { v: VERSION, .. } => Ok(record),
            Self { v, .. } => Err(unreadable(format!("they are version {v}, from a newer catgate"))),
        }
    }

    pub fn write(self, db: &Tables) -> ApiResult<()> {
        db.set_state(NAME, &serde_json::to_vec(&Self { v: VERSION, ..self }).map_err(ApiError::unavailable)?)
    }

    pub fn of(&self, role: Role) -> Rotated {
        self.roles.get(&role).cloned().unwrap_or_default()
    }
}

impl Rotated {
    /// The credentials that are good at `now`, given the one in the role's file.
    ///
    /// While the file rules, one that was replaced by hand ends every overlap, as it must after a leak.
    pub fn accepted(&self, file: Option<&Credential>, now: i64) -> Vec<Term> {
        let file_term = file.map(|file| Term { sha256: file.clone(), until: self.files_until });
        let stored = self.secrets.iter().filter(|term| term.lasts(now));
        let is_replaced = self.files_until.is_none() && !stored.clone().any(|term| Some(&term.sha256) == file);
        let mut terms: Vec<_> = stored.filter(|_| !is_replaced).cloned().collect();
        if let Some(file_term) = file_term.filter(|term| term.lasts(now)) {
            match terms.iter_mut().find(|term| term.sha256 == file_term.sha256) {
                Some(term) => term.until = term.until.zip(file_term.until).map(|(one, other)| one.max(other)),
                None => terms.push(file_term),
            }
        }
        terms
    }
}

impl Term {
    pub fn lasts(&self, now: i64) -> bool {
        self.until.is_none_or(|until| now < until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As it was first written. The digests are those of `old` and `new`.
    const STORED: &str = r#"{"v":1,"roles":{"backend":{"files_until":null,"secrets":[
        {"sha256":"cba06b5736faf67e54b07b561eae94395e774c517a7d910a54369e1263ccfbd4","until":100},
        {"sha256":"11507a0e2f5e69d5dfa40a62a1bd7b6ee57e6bcd85c67c9b8431b36fff21c437","until":100}]}}}"#;

    fn accepted(rotated: &Rotated, file: &str, now: i64) -> Vec<&'static str> {
        let terms = rotated.accepted(Some(&Credential::of(file.as_bytes())), now);
        let is_accepted = |secret: &&str| terms.iter().any(|term| term.sha256.is(secret.as_bytes()));
        ["old", "new", "by hand"].into_iter().filter(is_accepted).collect()
    }

    #[test]
    fn an_overlap_ends_at_its_time_or_when_the_file_is_replaced_by_hand() {
        let rotated = serde_json::from_str::<Record>(STORED).unwrap().of(Role::Backend);
        assert_eq!(accepted(&rotated, "new", 99), ["old", "new"]);
        assert_eq!(accepted(&rotated, "new", 100), ["new"]);
        assert_eq!(accepted(&rotated, "by hand", 99), ["by hand"]);
    }

    #[test]
    fn once_the_database_has_taken_over_a_file_only_runs_out() {
        let rotated =
            Rotated { secrets: vec![Term { sha256: Credential::of(b"new"), until: None }], files_until: Some(100) };
        assert_eq!(accepted(&rotated, "old", 99), ["old", "new"]);
        assert_eq!([accepted(&rotated, "old", 100), accepted(&rotated, "by hand", 100)], [["new"]; 2]);
    }
}
