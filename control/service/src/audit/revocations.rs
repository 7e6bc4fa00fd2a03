//! The trail as a witness of the revocation journal. What is still needed outlasts its record's archiving or erasure.

use std::collections::BTreeMap;

use catgate_control::revocation::Change;
use serde::Deserialize;

use super::record::Stored;
use super::search::{Query, search_database};
use crate::base::{ApiError, ApiResult};
use crate::store::Tables;

/// Each change that the database knows to have been made, in the order in which it was recorded.
pub(crate) fn revocations(db: &Tables) -> ApiResult<Vec<Change>> {
    let mut changes: BTreeMap<_, _> = db.carried_revocations()?.into_iter().collect();
    changes.extend(revocations_in(db, Query::default())?);
    let mut changes: Vec<_> = changes.into_values().collect();
    // The newest may have lapsed and gone, and the journal's sequence must not turn back.
    let newest = changes.last().map_or(0, |change| change.sequence);
    changes.extend(db.journal_copied()?.last.filter(|last| last.sequence > newest));
    Ok(changes)
}

/// Those in the database's own records that `query` picks, each with its record's number.
pub(crate) fn revocations_in(db: &Tables, query: Query) -> ApiResult<Vec<(i64, Change)>> {
    let (query, mut changes) = (Query { kind: Some("revocation".into()), ..query }, Vec::new());
    search_database(db, &query, |record| change_in(record).map(|change| changes.extend(change)))?;
    Ok(changes)
}

/// An erased account's record has none.
fn change_in(record: &Stored) -> ApiResult<Option<(i64, Change)>> {
    let change = record.members.get("change").map(Change::deserialize).transpose().map_err(ApiError::unavailable)?;
    Ok(record.number("seq").zip(change))
}
