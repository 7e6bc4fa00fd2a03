//! The audit trail's records.

use std::str::FromStr;

use catgate_control::{Error, Result};

use super::tables::Tables;
use super::value::Value;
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
        self.run("INSERT INTO audit VALUES (?, ?, ?)", (seq, record, hash))
    }

    /// The newest record's place and hash.
    pub(crate) fn audit_head(&self) -> ApiResult<Head> {
        let sql = "SELECT seq, hash FROM audit ORDER BY seq DESC LIMIT 1";
        Ok(self.row(sql, (), |row| Ok(Head { seq: row.get(0)?, hash: row.get(1)? }))?.unwrap_or_default())
    }

    pub(crate) fn audit_hash(&self, seq: i64) -> ApiResult<Option<String>> {
        self.row("SELECT hash FROM audit WHERE seq = ?", [seq], |row| row.get(0))
    }

    /// Gives `each` every record and hash, for as long as it answers true. What is not text comes as empty.
    pub(crate) fn walk_audit(&self, mut each: impl FnMut(&str, &str) -> ApiResult<bool>) -> ApiResult<()> {
        self.each("SELECT record, hash FROM audit ORDER BY seq", (), |row| {
            let text = |column| row.get::<String>(column).unwrap_or_default();
            each(&text(0), &text(1))
        })
    }

    /// Gives `each` the records in order, with their hashes.
    pub(crate) fn search_audit(
        &self,
        query: &Query,
        mut each: impl FnMut(String, String) -> ApiResult<()>,
    ) -> ApiResult<()> {
        let member = |name: &str| format!("{} ->> '{name}'", self.either("record", "record::json"));
        let time =
            self.either("unixepoch(record ->> 'ts')", "extract(epoch FROM (record::json ->> 'ts')::timestamptz)");
        let text = |text: &Option<String>| text.as_ref().map(Value::of);
        let title = query.title.as_deref().map(str::to_ascii_lowercase);
        let conditions = [
            ("seq > ?".into(), Some(Value::of(query.after.unwrap_or(0)))),
            (format!("{} = ?", member("kind")), text(&query.kind)),
            (format!("{} = ?", member("account")), text(&query.account)),
            (format!("{} = ?", member("session")), text(&query.session)),
            (format!("lower({}{}) = ?", member("title"), self.either("", r#" COLLATE "C""#)), text(&title)),
            (format!("{time} >= ?"), query.since.map(Value::of)),
            (format!("{time} < ?"), query.until.map(Value::of)),
        ];
        let (tests, values): (Vec<_>, Vec<_>) =
            conditions.into_iter().filter_map(|(test, value)| Some((test, value?))).unzip();
        let limit = query.limit.map(|limit| format!("LIMIT {limit}")).unwrap_or_default();
        let sql = format!("SELECT record, hash FROM audit WHERE {} ORDER BY seq {limit}", tests.join(" AND "));
        self.each(&sql, values, |row| each(row.get(0)?, row.get(1)?).map(|()| true))
    }
}
