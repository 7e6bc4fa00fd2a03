//! What the administrator's and the back end's requests share.

use catgate_control::Error;
use catgate_control::revocation::{Change, Kind, Target};
use schemars::JsonSchema;
use serde::Serialize;

use crate::base::{ApiError, ApiResult};
use crate::state::Service;

/// So many fit in a body with room for their notes.
pub const MOST_IN_A_BATCH: usize = 250;

#[derive(Serialize, JsonSchema)]
pub struct Changes {
    /// As they went into the journal.
    #[schemars(with = "Vec<ChangeForm>")]
    changes: Vec<Change>,
}

impl From<Vec<Change>> for Changes {
    fn from(changes: Vec<Change>) -> Self {
        Self { changes }
    }
}

/// A line of the revocation journal.
#[derive(JsonSchema)]
#[schemars(rename = "Change")]
#[expect(dead_code, reason = "it is only a schema")]
pub(super) struct ChangeForm {
    sequence: u64,
    at: i64,
    /// `session`, `token`, `account` or `key`.
    kind: String,
    /// For an account, its pseudonym.
    id: String,
    /// It takes earlier revocations of the id back.
    undo: Option<bool>,
    scope: Scope,
    note: Option<String>,
}

/// Which of the tokens that bear the id are refused.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "it is only a schema")]
struct Scope {
    issuer: Option<String>,
    /// Only those issued before this.
    before: Option<i64>,
    /// When the entry lapses.
    until: Option<i64>,
}

/// The targets of every request in the list that is called `member`. A refusal says which one it is about.
pub(super) fn targets_of<R, T: IntoIterator<Item = Target>>(
    member: &str,
    requests: &[R],
    targets: impl Fn(&R) -> ApiResult<T>,
) -> ApiResult<Vec<Target>> {
    if !(1..=MOST_IN_A_BATCH).contains(&requests.len()) {
        return Err(ApiError::bad_member(member, format!("it takes 1 to {MOST_IN_A_BATCH} entries")));
    }
    let mut all = Vec::new();
    for (place, request) in requests.iter().enumerate() {
        all.extend(targets(request).map_err(|error| error.within(&format!("{member}[{place}]")))?);
    }
    Ok(all)
}

impl Service {
    /// Takes revocations back, unless one of an id's does not pass `may_undo`.
    pub(super) fn take_back(&self, targets: &[Target], may_undo: fn(&Change) -> bool) -> ApiResult<Vec<Change>> {
        let changes = self.change_revocations(|revocations| {
            revocations.catch_up();
            let now = self.clock().now();
            for Target { kind, id, .. } in targets {
                let member = match kind {
                    Kind::Token => "token_id",
                    Kind::Session => "session",
                    Kind::Account => "account",
                    Kind::Key => "key",
                };
                let refusal = if revocations.of(*kind, id, now).next().is_none() {
                    ApiError::not_found(format!("the {kind} is not revoked"))
                } else if !revocations.not_undone(*kind, id, now).into_iter().all(may_undo) {
                    ApiError::forbidden("not_yours", format!("someone else revoked the {kind}: ask an administrator"))
                } else {
                    continue;
                };
                return Err(refusal.with("member", member));
            }
            // It looks again under the journal's own lock, since another process may have been quicker.
            Ok(revocations.undo_if(targets, now, Some(may_undo))?)
        })?;
        self.report("revocations", self.copy_journal().map_err(Error::from));
        Ok(changes)
    }
}
