//! Revoking through the journal, and copying each of its changes into the audit trail, which can give them back.

use catgate_control::revocation::{Bookmark, Change, Feed, Kind, Target};
use catgate_control::{Error, time};
use catgate_core::text::quoted;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::base::schema::{Id, Note, needs_one_of};
use crate::base::{ApiError, ApiResult, lock};
use crate::state::Service;
use crate::store::{Database, Tables};
use crate::tokens::check_id;
use crate::{accounts, audit};

/// So that a long journal does not hold up minting.
const MOST_COPIED_AT_ONCE: usize = 500;
const MOST_NOTE_BYTES: usize = 1024;

/// Each member that is set is revoked.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("anyOf" = needs_one_of(&["session", "token_id", "account", "key"])))]
#[schemars(extend("if" = { "required": ["before"], "properties": { "before": { "type": "integer" } } }))]
#[schemars(extend("then" = needs_one_of(&["account"])[0]))]
pub struct RevokeRequest {
    #[schemars(with = "Option<Id>")]
    pub session: Option<String>,
    #[schemars(with = "Option<Id>")]
    pub token_id: Option<String>,
    /// Its real id, a pseudonym, or one of its playback sessions.
    #[schemars(with = "Option<Id>")]
    pub account: Option<String>,
    #[schemars(with = "Option<Id>")]
    pub key: Option<String>,
    /// For the account: only tokens issued before these Unix seconds.
    #[schemars(range(min = 0, max = 99_999_999_999_i64))]
    pub before: Option<i64>,
    #[schemars(with = "Option<Note>")]
    pub note: Option<String>,
}

impl RevokeRequest {
    /// What goes in the journal, where an account appears only by its pseudonym.
    pub(crate) fn targets(&self, database: &Database, feed: &Feed) -> ApiResult<Vec<Target>> {
        if let Some(before) = self.before {
            self.account.as_ref().ok_or_else(|| ApiError::bad_member("before", "it needs an `account`"))?;
            time::plausible(before).map_err(|error| ApiError::bad_member("before", error))?;
        }
        check_note(self.note.as_deref())?;
        let named = [
            (Kind::Session, "session", &self.session),
            (Kind::Token, "token_id", &self.token_id),
            (Kind::Account, "account", &self.account),
            (Kind::Key, "key", &self.key),
        ];
        let mut targets = Vec::new();
        for (kind, name, id) in named {
            let Some(id) = id else { continue };
            check_id(name, id)?;
            let mut target = Target { note: self.note.clone(), ..Target::new(kind, id) };
            if kind == Kind::Account {
                let unknown = || ApiError::not_found(format!("the service has issued no token to {}", quoted(id)));
                let known =
                    database.read(|db| accounts::target(db, id))?.ok_or_else(|| unknown().with("member", name))?;
                target = Target { before: self.before, note: target.note, ..known };
            }
            target.check(feed).map_err(|error| match kind {
                Kind::Key => ApiError::not_found(error.to_string()).with("member", name),
                _ => ApiError::bad_member(name, error),
            })?;
            targets.push(target);
        }
        if targets.is_empty() {
            return Err(ApiError::bad_request("expected `session`, `token_id`, `account` or `key`"));
        }
        Ok(targets)
    }
}

pub(crate) fn check_note(note: Option<&str>) -> ApiResult<()> {
    match note.map_or(0, str::len) {
        0..=MOST_NOTE_BYTES => Ok(()),
        _ => Err(ApiError::bad_member("note", format!("it may have at most {MOST_NOTE_BYTES} bytes"))),
    }
}

impl Service {
    /// Returns once the changes are in the journal. Unless a fault is reported, they are in the audit trail too, and a
    /// withdrawn key has been replaced.
    pub fn revoke(&self, request: &RevokeRequest) -> ApiResult<Vec<Change>> {
        self.revoke_targets(&request.targets(self.database(), &self.policy().feed)?)
    }

    pub(crate) fn revoke_targets(&self, targets: &[Target]) -> ApiResult<Vec<Change>> {
        let policy = self.policy();
        // The time is read under the lock, so it is no earlier than that of a token that has just passed.
        let changes =
            self.change_revocations(|revocations| revocations.revoke(&policy.feed, targets, self.clock().now()))?;
        self.report("revocations", self.copy_journal().map_err(Error::from));
        if targets.iter().any(|target| target.kind == Kind::Key)
            && let Err(error) = self.turn_keys()
        {
            self.report("keys", Err(error.into()));
        }
        Ok(changes)
    }

    /// The place reached is stored with the records, so after a crash the copying goes on from there.
    pub(crate) fn copy_journal(&self) -> ApiResult<()> {
        let (_copying, policy) = (lock(&self.0.journal.copying), self.policy());
        lock(&self.0.journal.revocations).follow(&policy.feed);
        loop {
            let copied = self.database().read(|db| db.journal_copied())?.sequence;
            self.catch_up()?;
            let (newest, changes) = {
                let revocations = self.known_revocations();
                // Another replica may have copied a change that this one is about to hear of.
                let is_behind = self.home().is_shared() && revocations.sequence() < copied;
                if !revocations.is_whole() || revocations.sequence() == copied || is_behind {
                    return Ok(revocations.check()?);
                }
                let changes = revocations.changes_after(copied).iter().take(MOST_COPIED_AT_ONCE);
                (revocations.sequence(), changes.cloned().collect::<Vec<_>>())
            };
            self.database().write(|db| self.record(db, copied, &changes, newest))?;
        }
    }

    fn record(&self, db: &Tables, mut copied: u64, changes: &[Change], newest: u64) -> ApiResult<()> {
        db.lock("copying the journal")?;
        if db.journal_copied()?.sequence != copied {
            return Ok(());
        }
        let now_ms = self.clock().now_ms();
        // Lapsed changes were swept while the service was down.
        let gap = |from: u64, to: u64| audit::append(db, now_ms, "journal_gap", json!({ "from": from, "to": to }));
        if changes.is_empty() {
            gap(copied, newest)?;
            copied = newest;
        }
        for change in changes {
            if change.sequence != copied + 1 {
                gap(copied, change.sequence - 1)?;
            }
            let is_personal = matches!(change.kind, Kind::Session | Kind::Account);
            let owner = if is_personal { accounts::owner(db, &change.id)? } else { None };
            let session = (change.kind == Kind::Session).then_some(&change.id);
            let details = json!({ "change": change, "session": session, "account": owner.map(|owner| owner.account) });
            audit::append(db, now_ms, "revocation", details)?;
            copied = change.sequence;
        }
        db.set_journal_copied(&Bookmark { sequence: copied, last: changes.last().cloned() })
    }
}
