//! Picking records.

use rusqlite::types::Value;
use rusqlite::{Connection, params_from_iter};

use crate::ApiResult;

/// Every condition that is set must hold.
#[derive(Clone, Debug, Default)]
pub struct Query {
    pub kind: Option<String>,
    pub account: Option<String>,
    pub session: Option<String>,
    pub title: Option<String>,
    /// Unix seconds, included.
    pub since: Option<i64>,
    /// Unix seconds, not included.
    pub until: Option<i64>,
    /// Only records past this `seq`.
    pub after: Option<i64>,
    pub limit: Option<u32>,
}

/// Gives `each` the records in order, as JSON text.
pub fn search(db: &Connection, query: &Query, mut each: impl FnMut(String) -> ApiResult<()>) -> ApiResult<()> {
    let text = |text: &Option<String>| text.clone().map(Value::from);
    let conditions = [
        ("seq > ?", Some(query.after.unwrap_or(0).into())),
        ("record ->> 'kind' = ?", text(&query.kind)),
        ("record ->> 'account' = ?", text(&query.account)),
        ("record ->> 'session' = ?", text(&query.session)),
        ("record ->> 'title' = ? COLLATE NOCASE", text(&query.title)),
        ("unixepoch(record ->> 'ts') >= ?", query.since.map(Value::from)),
        ("unixepoch(record ->> 'ts') < ?", query.until.map(Value::from)),
    ];
    let (tests, values): (Vec<_>, Vec<_>) =
        conditions.into_iter().filter_map(|(test, value)| Some((test, value?))).unzip();
    let limit = query.limit.map_or(-1, i64::from);
    let sql = format!("SELECT record, hash FROM audit WHERE {} ORDER BY seq LIMIT {limit}", tests.join(" AND "));
    let mut statement = db.prepare(&sql)?;
    let mut rows = statement.query(params_from_iter(values))?;
    while let Some(row) = rows.next()? {
        each(super::join(&row.get::<_, String>(0)?, &row.get::<_, String>(1)?))?;
    }
    Ok(())
}
