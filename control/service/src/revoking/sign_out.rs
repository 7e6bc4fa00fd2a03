//! The back end signs out the viewers that it minted for, and can take back only that.
//!
//! It cannot name a key or another issuer's viewer, nor bar an account for the future.

use catgate_control::revocation::{Change, Kind, Target};
use catgate_core::text::quoted;
use schemars::JsonSchema;
use serde::Deserialize;

use super::changes::targets_of;
use crate::accounts;
use crate::base::schema::{Id, Note, needs_one_of};
use crate::base::{ApiError, ApiResult};
use crate::revocations::check_note;
use crate::state::Service;
use crate::tokens::check_id;

/// The start of a sign-out's note, and so a stored format. Earlier releases refuse a journal with a new member.
const MARK: &str = "signed out by the back end";

/// One playback session, or with `account` alone, all that the account has so far.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("anyOf" = needs_one_of(&["session", "account"])))]
pub struct SignOut {
    /// As it was given to the mint. With `session`, the playback session must be this account's.
    #[schemars(with = "Option<Id>")]
    account: Option<String>,
    #[schemars(with = "Option<Id>")]
    session: Option<String>,
    #[schemars(with = "Option<Note>")]
    note: Option<String>,
}

pub fn is_sign_out(change: &Change) -> bool {
    change.scope.issuer.is_some() && change.note.as_ref().is_some_and(|note| note.starts_with(MARK))
}

impl Service {
    pub(crate) fn sign_out(&self, request: &SignOut) -> ApiResult<Vec<Change>> {
        self.revoke_targets(&[self.signed_out(request, MARK)?])
    }

    /// All of them, or none.
    pub(crate) fn sign_out_all(&self, requests: &[SignOut]) -> ApiResult<Vec<Change>> {
        self.revoke_targets(&targets_of("sign_outs", requests, |one| Ok([self.signed_out(one, MARK)?]))?)
    }

    pub(crate) fn undo_sign_out(&self, request: &SignOut) -> ApiResult<Vec<Change>> {
        self.take_back(&[self.signed_out(request, "taken back by the back end")?], is_sign_out)
    }

    /// `account` is never taken for a pseudonym or a playback session, since a viewer may have chosen it.
    fn signed_out(&self, SignOut { account, session, note }: &SignOut, what: &str) -> ApiResult<Target> {
        account.iter().try_for_each(|account| check_id("account", account))?;
        session.iter().try_for_each(|session| check_id("session", session))?;
        check_note(note.as_deref())?;
        let unknown = |member: &str, message: String| ApiError::not_found(message).with("member", member);
        let target = match (session, account) {
            (Some(id), _) => {
                let found = self.session(id)?.filter(|found| account.as_ref().is_none_or(|one| *one == found.account));
                let whose = if account.is_some() { "the account" } else { "the service" };
                found.ok_or_else(|| unknown("session", format!("{whose} has no playback session {}", quoted(id))))?;
                Target::new(Kind::Session, id)
            }
            (None, Some(account)) => self.database().read(|db| {
                let never = || unknown("account", format!("the service has issued no token to {}", quoted(account)));
                let last_issued = Some(db.last_issued(account)?.ok_or_else(never)?);
                Ok(Target { last_issued, ..Target::new(Kind::Account, accounts::pseudonym(db, account, None)?) })
            })?,
            (None, None) => return Err(ApiError::bad_request("expected `session` or `account`")),
        };
        let note = note.as_ref().map_or_else(|| what.into(), |note| format!("{what}: {note}"));
        Ok(Target { issuer: Some(self.0.live.current().issuer.name.clone()), note: Some(note), ..target })
    }
}
