//! The administrator's batches and undoing.

use catgate_control::revocation::{Change, Kind, Target};
use schemars::JsonSchema;
use serde::Deserialize;

use super::changes::targets_of;
use crate::accounts;
use crate::base::schema::{Id, Note, needs_one_of};
use crate::base::{ApiError, ApiResult};
use crate::revocations::{RevokeRequest, check_note};
use crate::state::Service;
use crate::tokens::check_id;

/// Each member that is set is let back in. A key never is: whoever has it could have signed anything since.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("anyOf" = needs_one_of(&["session", "token_id", "account"])))]
pub struct UndoRequest {
    #[schemars(with = "Option<Id>")]
    session: Option<String>,
    #[schemars(with = "Option<Id>")]
    token_id: Option<String>,
    /// Its real id, or its `acct`.
    #[schemars(with = "Option<Id>")]
    account: Option<String>,
    #[schemars(with = "Option<Note>")]
    note: Option<String>,
}

impl Service {
    /// All of them, or none.
    pub(crate) fn revoke_all(&self, requests: &[RevokeRequest]) -> ApiResult<Vec<Change>> {
        let policy = self.policy();
        self.revoke_targets(&targets_of("revocations", requests, |one| one.targets(self.database(), &policy.feed))?)
    }

    pub(crate) fn undo(&self, request: &UndoRequest) -> ApiResult<Vec<Change>> {
        let UndoRequest { session, token_id, account, note } = request;
        check_note(note.as_deref())?;
        let mut targets = Vec::new();
        for (kind, member, id) in [
            (Kind::Session, "session", session),
            (Kind::Token, "token_id", token_id),
            (Kind::Account, "account", account),
        ] {
            let Some(id) = id else { continue };
            check_id(member, id)?;
            let known = (kind == Kind::Account).then(|| self.database().read(|db| accounts::target(db, id)));
            let id = known.transpose()?.flatten().map_or_else(|| id.clone(), |known| known.id);
            targets.push(Target { note: note.clone(), ..Target::new(kind, id) });
        }
        if targets.is_empty() {
            return Err(ApiError::bad_request("expected `session`, `token_id` or `account`"));
        }
        self.take_back(&targets, |_| true)
    }
}
