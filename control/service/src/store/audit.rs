//! The audit trail's records.

use std::str::FromStr;

use catgate_control::{Error, Result};

use super::tables::Tables;
use super::value::Value;
use crate::base::ApiResult;

/// The most records that are read at once.
pub const AUDIT_PAGE: usize = 1000;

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

/// Conditions on the hashed text itself, so that no column which the chain does not cover can mislead.
#[derive(Default)]
pub struct Pick {
    /// A key's id, and for records of version 1 the account.
    pub whose: Option<[String; 2]>,
    pub kind: Option<String>,
    pub session: Option<String>,
    pub title: Option<String>,
    /// As records write their times.
    pub since: Option<String>,
    pub until: Option<String>,
    pub through: Option<i64>,
}

impl Tables<'_> {
    pub(crate) fn add_audit(&self, seq: i64, record: &str, hash: &str) -> ApiResult<()> {
        self.run("INSERT INTO audit VALUES (?, ?, ?)", (seq, record, hash))
    }

    pub(crate) fn add_pending_audit(&self, ms: i64, kind: &str, details: &str) -> ApiResult<()> {
        self.run("INSERT INTO audit_pending (ms, kind, details) VALUES (?, ?, ?)", (ms, kind, details))
    }

    pub(crate) fn newest_pending_audit(&self) -> ApiResult<Option<i64>> {
        self.row("SELECT id FROM audit_pending ORDER BY id DESC LIMIT 1", (), |row| row.get(0))
    }

    /// Deletes and returns the oldest of them, up to the id `newest`, each as its time, kind and details.
    pub(crate) fn take_pending_audit(&self, newest: i64, most: u32) -> ApiResult<Vec<(i64, String, String)>> {
        let oldest = "SELECT id FROM audit_pending WHERE id <= ? ORDER BY id LIMIT ?";
        let among = self.either(format!("IN ({oldest})"), format!("= ANY (ARRAY({oldest}))"));
        let sql = format!("DELETE FROM audit_pending WHERE id {among} RETURNING id, ms, kind, details");
        let mut rows =
            self.rows(&sql, (newest, most), |row| Ok((row.get::<i64>(0)?, (row.get(1)?, row.get(2)?, row.get(3)?))))?;
        rows.sort_unstable_by_key(|(id, _)| *id);
        Ok(rows.into_iter().map(|(_, pending)| pending).collect())
    }

    /// The newest chained record's place and hash.
    pub(crate) fn audit_head(&self) -> ApiResult<Head> {
        let sql = "SELECT seq, hash FROM audit ORDER BY seq DESC LIMIT 1";
        Ok(self.row(sql, (), |row| Ok(Head { seq: row.get(0)?, hash: row.get(1)? }))?.unwrap_or_default())
    }

    pub(crate) fn audit_hash(&self, seq: i64) -> ApiResult<Option<String>> {
        self.row("SELECT hash FROM audit WHERE seq = ?", [seq], |row| row.get(0))
    }

    /// The next records past `after`, each as its number, text and hash. What is not text comes as empty.
    pub(crate) fn audit_page(&self, after: i64, pick: &Pick, most: u64) -> ApiResult<Vec<(i64, String, String)>> {
        let member = |name: &str| self.audit_member(name);
        let text = |text: &Option<String>| text.iter().map(Value::of).collect::<Vec<_>>();
        let title = pick.title.as_deref().map(str::to_ascii_lowercase);
        let conditions = [
            ("seq > ?".into(), vec![Value::of(after)]),
            ("seq <= ?".into(), pick.through.iter().map(Value::of).collect()),
            (format!("{} IN (?, ?)", self.audit_whose()), pick.whose.iter().flatten().map(Value::of).collect()),
            (format!("{} = ?", member("kind")), text(&pick.kind)),
            (format!("{} = ?", member("session")), text(&pick.session)),
            (format!("lower({}) = ?", member("title")), text(&title)),
            (format!("{} >= ?", member("ts")), text(&pick.since)),
            (format!("{} < ?", member("ts")), text(&pick.until)),
        ];
        let (tests, values): (Vec<_>, Vec<_>) = conditions.into_iter().filter(|(_, values)| !values.is_empty()).unzip();
        let sql = format!("SELECT seq, record, hash FROM audit WHERE {} ORDER BY seq LIMIT ?", tests.join(" AND "));
        let values = [values.concat(), vec![Value::of(most.min(AUDIT_PAGE as u64).cast_signed())]].concat();
        self.rows(&sql, values, |row| {
            let text = |column| row.get::<String>(column).unwrap_or_default();
            Ok((row.get(0)?, text(1), text(2)))
        })
    }

    /// As in the index `audit_by_subject`.
    pub(super) fn audit_whose(&self) -> String {
        format!("coalesce({}, {})", self.audit_member("subject"), self.audit_member("account"))
    }

    fn audit_member(&self, name: &str) -> String {
        // PostgreSQL's JSON has no NUL.
        let record = self.either("record", r"replace(record, '\u0000', '\ufffd')::json");
        format!("({record} ->> '{name}'){}", self.either("", r#" COLLATE "C""#))
    }
}
