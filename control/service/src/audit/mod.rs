//! The audit trail: JSON records, each of which holds the hash of the one before.

mod query;
mod verify;

pub use query::{Query, search};
use rusqlite::{Connection, OptionalExtension};
use serde::Serialize;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
pub(crate) use verify::SavedHead;
pub use verify::{Chain, Head, Verification, verify};

use crate::{ApiError, ApiResult};

const VERSION: u32 = 1;
const OWN_MEMBERS: [&str; 6] = ["v", "seq", "ts", "kind", "prev", "hash"];

#[derive(Serialize)]
struct Record<'a> {
    v: u32,
    seq: i64,
    ts: String,
    kind: &'a str,
    #[serde(flatten)]
    details: Map<String, Value>,
    prev: &'a str,
}

/// Adds a record, inside a write. `details` is a JSON object, with no token or key in it; its nulls are left out.
///
/// Queries can pick by the members `account`, `session` and `title`.
pub fn append(db: &Connection, now_ms: i64, kind: &str, details: Value) -> ApiResult<()> {
    let mut details: Map<_, _> = serde_json::from_value(details).map_err(ApiError::unavailable)?;
    details.retain(|name, value| !value.is_null() && !OWN_MEMBERS.contains(&name.as_str()));
    let (head, ts) = (head(db)?, format!("{:.3}", jiff::Timestamp::from_millisecond(now_ms).unwrap_or_default()));
    let record = Record { v: VERSION, seq: head.seq + 1, ts, kind, details, prev: &head.hash };
    let text = serde_json::to_string(&record).map_err(ApiError::unavailable)?;
    db.prepare_cached("INSERT INTO audit VALUES (?, ?, ?)")?.execute((record.seq, &text, hash(&text)))?;
    Ok(())
}

/// The newest record's place and hash.
pub(crate) fn head(db: &Connection) -> ApiResult<Head> {
    let mut newest = db.prepare_cached("SELECT seq, hash FROM audit ORDER BY seq DESC LIMIT 1")?;
    let head = newest.query_row([], |row| Ok(Head { seq: row.get(0)?, hash: row.get(1)? })).optional()?;
    Ok(head.unwrap_or_default())
}

fn hash(record: &str) -> String {
    hex::encode(Sha256::digest(record))
}

/// A record as it is exported: its hash goes in as the last member.
fn join(record: &str, hash: &str) -> String {
    format!(r#"{},"hash":"{hash}"}}"#, record.strip_suffix('}').unwrap_or(record))
}

fn split(line: &str) -> Option<(String, &str)> {
    let (record, hash) = line.strip_suffix(r#""}"#)?.rsplit_once(r#","hash":""#)?;
    Some((format!("{record}}}"), hash))
}
