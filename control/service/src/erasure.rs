//! Erasing an account: its rows go, and so does the key without which no audit record can name it.

use std::collections::{BTreeMap, HashSet};

use catgate_control::revocation::{Change, Feed, Kind, Revocations};
use catgate_core::text::quoted;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;

use crate::accounts::pseudonym;
use crate::audit::{self, Query};
use crate::base::{ApiError, ApiResult};
use crate::state::Service;
use crate::store::{Database, Tables};
use crate::tokens::check_id;

/// What an erasure did, and what it had to leave.
#[derive(Debug, Default, Serialize, JsonSchema)]
pub struct Erasure {
    /// The rows that were deleted, by table.
    pub deleted: BTreeMap<String, usize>,
    /// The account's revocations that have not lapsed. They stay, without their notes.
    pub revocations_kept: usize,
    /// The database's audit records of version 1 that still name the account.
    pub version_1_records: usize,
    /// The archived files that have records of version 1, and so may name it.
    pub version_1_files: usize,
}

impl Service {
    /// As [`erase`].
    pub fn erase(&self, account: &str) -> ApiResult<Erasure> {
        // Or a revocation of the account's would be recorded afterwards. A fault here is for upkeep to report.
        let _ = self.copy_journal();
        erase(self.database(), &self.policy().feed, account, self.clock().now_ms())
    }
}

/// Erases the account with this real id. It can be done again, as after a failure, and is 404 once nothing is left.
pub fn erase(database: &Database, feed: &Feed, account: &str, now_ms: i64) -> ApiResult<Erasure> {
    check_id("account", account)?;
    audit::settle(database)?;
    // A revocation may have gone on record under the pseudonym alone.
    let names = [account.to_owned(), database.read(|db| pseudonym(db, account, None))?];
    let (sessions, mut erasure) = database.snapshot(|db| survey(db, &names))?;
    let is_theirs = |change: &Change| match change.kind {
        Kind::Account => names.contains(&change.id),
        Kind::Session => sessions.contains(&change.id),
        _ => false,
    };
    // The journal first, since it takes the database to tell which changes are the account's.
    let (found, kept) = Revocations::read(feed).forget(is_theirs, now_ms / 1000)?;
    erasure.revocations_kept = kept;

    let since = now_ms / 1000 - i64::from(feed.renewable_for);
    database.write(|db| {
        db.take_time()?;
        db.lock_account(account)?;
        erasure.deleted = db.delete_account(account)?;
        db.forget_bookmarked(is_theirs, since)?;
        audit::chain_all_pending(db)?;
        let subjects = delete_keys(db, &names, since)?;
        erasure.deleted.extend((!subjects.is_empty()).then(|| ("audit_keys".into(), subjects.len())));
        if erasure.deleted.is_empty() && found == 0 && erasure.version_1_records == 0 {
            return Err(ApiError::not_found(format!("the service holds nothing on the account {}", quoted(account))));
        }
        let details = json!({ "subjects": subjects, "version_1_records": erasure.version_1_records });
        audit::append(db, now_ms, audit::ERASURE, details)?;
        // In this write, so that no check finds a key gone and no record of why.
        audit::chain_all_pending(db)
    })?;
    database.flush_deleted();
    Ok(erasure)
}

/// The account's playback sessions as far as the database knows them, and what cannot be erased.
fn survey(db: &Tables, [account, _]: &[String; 2]) -> ApiResult<(HashSet<String>, Erasure)> {
    let (mut sessions, mut erasure) = (HashSet::from_iter(db.sessions_of(account)?), Erasure::default());
    audit::search(db, None, &Query { account: Some(account.clone()), ..Query::default() }, |record| {
        sessions.extend(record.text_of("session").map(String::from));
        erasure.version_1_records += usize::from(record.is_unerasable());
        Ok(())
    })?;
    erasure.version_1_files = db.audit_files(0)?.iter().filter(|file| file.unerasable > 0).count();
    Ok((sessions, erasure))
}

/// Returns their ids. The trail goes on witnessing each revocation that had not lapsed by `since`.
fn delete_keys(db: &Tables, names: &[String], since: i64) -> ApiResult<Vec<String>> {
    let mut subjects = Vec::new();
    for name in names {
        let Some(subject) = audit::subject_of(db, name)? else { continue };
        for (seq, change) in audit::revocations_in(db, Query { account: Some(name.clone()), ..Query::default() })? {
            db.carry_revocation(seq, &change)?;
        }
        db.delete_audit_key(&subject)?;
        subjects.push(subject);
    }
    db.delete_lapsed_revocations(since).map(|()| subjects)
}
