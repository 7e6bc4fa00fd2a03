//! Revoking through the journal, and copying each of its changes into the audit trail.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard};

use catgate_control::policy::Policy;
use catgate_control::revocation::{Change, Kind, Revocations, Target};
use catgate_control::time;
use catgate_core::geo::Fallback;
use catgate_core::text::{one_of, quoted};
use rusqlite::{Connection, OptionalExtension};
use serde::Deserialize;
use serde_json::json;

use crate::tokens::check_id;
use crate::{ApiError, ApiResult, Service, accounts, audit, lock};

/// So that a long journal does not hold up minting.
const MOST_COPIED_AT_ONCE: usize = 500;
const MOST_NOTE_BYTES: usize = 1024;

pub(crate) struct Journal {
    /// Held while copying, so that each change is copied once.
    path: Mutex<PathBuf>,
    revocations: Mutex<Revocations>,
}

impl Journal {
    pub fn new(policy: &Policy) -> Self {
        Self { path: Mutex::new(policy.feed.file.clone()), revocations: Mutex::new(Revocations::unread(policy)) }
    }
}

/// Each member that is set is revoked.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RevokeRequest {
    pub session: Option<String>,
    pub token_id: Option<String>,
    /// Its real id, or anything that [`accounts::owner`] knows.
    pub account: Option<String>,
    pub key: Option<String>,
    /// For the account: only tokens issued before these Unix seconds.
    pub before: Option<i64>,
    pub note: Option<String>,
}

impl RevokeRequest {
    /// What goes in the journal, where an account appears only by its pseudonym.
    fn targets(&self, db: &Connection, policy: &Policy) -> ApiResult<Vec<Target>> {
        if let Some(before) = self.before {
            self.account.as_ref().ok_or_else(|| ApiError::bad_request("`before` needs an `account`"))?;
            time::plausible(before).map_err(|error| ApiError::bad_request(format!("`before`: {error}")))?;
        }
        if self.note.as_ref().is_some_and(|note| note.len() > MOST_NOTE_BYTES) {
            return Err(ApiError::bad_request(format!("`note` may have at most {MOST_NOTE_BYTES} bytes")));
        }
        let kids: Vec<_> = policy.bundle.issuers.iter().flat_map(|issuer| &issuer.keys).map(|key| &key.kid).collect();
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
            // In an emergency, a mistyped name must not look like success.
            if kind == Kind::Account {
                let unknown = || ApiError::not_found(format!("the service has issued no token to {}", quoted(id)));
                (target.id, target.before) = (accounts::owner(db, id)?.ok_or_else(unknown)?.acct, self.before);
            } else if kind == Kind::Key && !kids.contains(&id) {
                return Err(ApiError::not_found(format!("expected the key {}, got {}", one_of(kids), quoted(id))));
            }
            targets.push(target);
        }
        if targets.is_empty() {
            return Err(ApiError::bad_request("expected `session`, `token_id`, `account` or `key`"));
        }
        Ok(targets)
    }
}

impl Service {
    /// Returns once the changes are in the journal and the audit trail, and a withdrawn key has been replaced.
    pub fn revoke(&self, request: &RevokeRequest) -> ApiResult<Vec<Change>> {
        let policy = self.policy();
        let targets = self.database().read(|db| request.targets(db, &policy))?;
        let changes = lock(&self.0.journal.revocations).revoke(&policy, &targets, self.clock().now())?;
        self.copy_journal()?;
        if request.key.is_some() {
            self.turn_keys()?;
        }
        Ok(changes)
    }

    /// The journal as it is now. If it cannot be read, the policy's `on_stale` decides, as it does at the edge.
    pub(crate) fn revocations(&self) -> ApiResult<MutexGuard<'_, Revocations>> {
        let is_strict = self.policy().bundle.revocation.on_stale == Fallback::Deny;
        let mut revocations = lock(&self.0.journal.revocations);
        match revocations.refresh() {
            Err(error) if is_strict => Err(error.into()),
            _ => Ok(revocations),
        }
    }

    /// Whether the edge would refuse our tokens that bear this id and were issued at `issued`.
    pub(crate) fn is_revoked(&self, kind: Kind, id: &str, issued: i64) -> ApiResult<bool> {
        let (loaded, now) = (self.0.live.current(), self.clock().now());
        Ok(self
            .revocations()?
            .of(kind, id, now)
            .any(|change| change.scope.covers(&loaded.issuer.name, Some(issued), now)))
    }

    /// The place reached is stored with the records, so after a crash the copying goes on from there.
    pub(crate) fn copy_journal(&self) -> ApiResult<()> {
        let (journal, policy) = (&self.0.journal, self.policy());
        let mut path = lock(&journal.path);
        if *path != policy.feed.file {
            *lock(&journal.revocations) = Revocations::open(&policy)?;
            path.clone_from(&policy.feed.file);
        }
        loop {
            let copied = self.database().read(copied_so_far)?;
            let (newest, changes) = {
                let mut revocations = lock(&journal.revocations);
                revocations.refresh()?;
                let changes = revocations.changes_after(copied).iter().take(MOST_COPIED_AT_ONCE);
                (revocations.sequence(), changes.cloned().collect::<Vec<_>>())
            };
            if newest == copied {
                return Ok(());
            }
            self.database().write(|db| self.record(db, copied, &changes, newest))?;
        }
    }

    fn record(&self, db: &Connection, mut copied: u64, changes: &[Change], newest: u64) -> ApiResult<()> {
        let now_ms = self.clock().now_ms();
        // Lapsed changes were swept while the service was down, or an older journal was put back.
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
        db.execute("INSERT OR REPLACE INTO service_state VALUES ('journal_sequence', ?)", [copied.cast_signed()])?;
        Ok(())
    }
}

fn copied_so_far(db: &Connection) -> ApiResult<u64> {
    let mut statement = db.prepare_cached("SELECT value FROM service_state WHERE name = 'journal_sequence'")?;
    Ok(statement.query_row([], |row| row.get(0)).optional()?.map_or(0, i64::cast_unsigned))
}
