//! The audit trail's records.

use std::str::FromStr;

use catgate_control::{Error, Result};
use rusqlite::params_from_iter;
use rusqlite::types::Value;

use super::tables::Tables;
use crate::base::ApiResult;

/// A record's place and hash, written `SEQ:HASH`. It vouches for every record up to that one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    pub seq: i64,
    pub hash: String,
}

/// That of an empty trail.
impl Default for Head {
    fn default() -> Self {
        Self { seq: 0, hash: "0".repeat(64) }
    }
}

impl std::fmt::Display for Head {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}:{}", self.seq, self.hash)
    }
}

impl FromStr for Head {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parsed = text.trim().split_once(':').and_then(|(seq, hash)| {
            let hash: [u8; 32] = hex::FromHex::from_hex(hash).ok()?;
            Some(Self { seq: seq.parse().ok().filter(|&seq| seq >= 0)?, hash: hex::encode(hash) })
        });
        parsed.ok_or_else(|| Error::new("expected SEQ:HASH, as `catgate audit verify` prints it"))
    }
}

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

impl Tables<'_> {
    pub(crate) fn add_audit(&self, seq: i64, record: &str, hash: &str) -> ApiResult<()> {
        self.execute("INSERT INTO audit VALUES (?, ?, ?)", (seq, record, hash)).map(drop)
    }

    /// The newest record's place and hash.
    pub(crate) fn audit_head(&self) -> ApiResult<Head> {
        let sql = "SELECT seq, hash FROM audit ORDER BY seq DESC LIMIT 1";
        Ok(self.row(sql, [], |row| Ok(Head { seq: row.get(0)?, hash: row.get(1)? }))?.unwrap_or_default())
    }

    pub(crate) fn audit_hash(&self, seq: i64) -> ApiResult<Option<String>> {
        self.row("SELECT hash FROM audit WHERE seq = ?", [seq], |row| row.get(0))
    }

    /// Gives `each` every record and hash, for as long as it answers true. What is not text comes as empty.
    pub(crate) fn walk_audit(&self, mut each: impl FnMut(&str, &str) -> ApiResult<bool>) -> ApiResult<()> {
        let mut statement = self.0.prepare("SELECT record, hash FROM audit ORDER BY seq")?;
        let (mut rows, mut goes_on) = (statement.query([])?, true);
        while let Some(row) = rows.next()?.filter(|_| goes_on) {
            let text = |column| row.get::<_, String>(column).unwrap_or_default();
            goes_on = each(&text(0), &text(1))?;
        }
        Ok(())
    }

    /// Gives `each` the records in order, with their hashes.
    pub(crate) fn search_audit(
        &self,
        query: &Query,
        mut each: impl FnMut(String, String) -> ApiResult<()>,
    ) -> ApiResult<()> {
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
        let mut statement = self.0.prepare(&sql)?;
        let mut rows = statement.query(params_from_iter(values))?;
        while let Some(row) = rows.next()? {
            each(row.get(0)?, row.get(1)?)?;
        }
        Ok(())
    }
}
