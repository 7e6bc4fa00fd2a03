//! Writing records and reading them back.

use serde::Serialize;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use crate::base::{ApiError, ApiResult};
use crate::store::{Query, Tables};

pub(super) const VERSION: u32 = 1;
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
pub fn append(db: &Tables, now_ms: i64, kind: &str, details: Value) -> ApiResult<()> {
    let mut details: Map<_, _> = serde_json::from_value(details).map_err(ApiError::unavailable)?;
    details.retain(|name, value| !value.is_null() && !OWN_MEMBERS.contains(&name.as_str()));
    db.lock("audit")?;
    let (head, ts) =
        (db.audit_head()?, format!("{:.3}", jiff::Timestamp::from_millisecond(now_ms).unwrap_or_default()));
    let record = Record { v: VERSION, seq: head.seq + 1, ts, kind, details, prev: &head.hash };
    let text = serde_json::to_string(&record).map_err(ApiError::unavailable)?;
    db.add_audit(record.seq, &text, &hash(&text))
}

/// Gives `each` the records in order, as JSON text.
pub fn search(db: &Tables, query: &Query, mut each: impl FnMut(String) -> ApiResult<()>) -> ApiResult<()> {
    db.search_audit(query, |record, hash| each(join(&record, &hash)))
}

pub(super) fn hash(record: &str) -> String {
    hex::encode(Sha256::digest(record))
}

/// A record as it is exported: its hash goes in as the last member.
fn join(record: &str, hash: &str) -> String {
    format!(r#"{},"hash":"{hash}"}}"#, record.strip_suffix('}').unwrap_or(record))
}

pub(super) fn split(line: &str) -> Option<(String, &str)> {
    let (record, hash) = line.strip_suffix(r#""}"#)?.rsplit_once(r#","hash":""#)?;
    Some((format!("{record}}}"), hash))
}
