//! What the database keeps of records that have left it.

use catgate_control::revocation::Change;

use super::audit::Head;
use super::tables::Tables;
use super::value::Row;
use crate::base::{ApiError, ApiResult};

/// An archived file. Times are Unix seconds.
#[derive(Clone, Debug, PartialEq)]
pub struct AuditFile {
    /// What its first record follows.
    pub prev: Head,
    pub last: Head,
    pub oldest: i64,
    pub newest: i64,
    /// How many of its records are of version 1, and have an account or an address.
    pub unerasable: i64,
}

#[derive(Clone, Copy)]
pub enum Mark {
    /// The last record that is in a file.
    Archived,
    /// The last record whose file has passed its time.
    Expired,
    /// Until when a replica may write a file, and its name for that turn.
    Turn,
    /// Some playback sessions that ended before this time are gone.
    SessionsPruned,
}

impl Mark {
    fn name(self) -> &'static str {
        match self {
            Self::Archived => "archived",
            Self::Expired => "expired",
            Self::Turn => "turn",
            Self::SessionsPruned => "sessions_pruned",
        }
    }
}

impl Tables<'_> {
    pub(crate) fn audit_mark(&self, mark: Mark) -> ApiResult<Head> {
        let head =
            self.row("SELECT seq, hash FROM audit_marks WHERE name = ?", [mark.name()], |row| head_at(row, 0))?;
        Ok(head.unwrap_or_default())
    }

    /// The same for a database that may be from before there were marks, and is only being read.
    pub(crate) fn audit_mark_if_any(&self, mark: Mark) -> ApiResult<Head> {
        if self.columns("audit_marks")?.is_empty() { Ok(Head::default()) } else { self.audit_mark(mark) }
    }

    pub(crate) fn set_audit_mark(&self, mark: Mark, Head { seq, hash }: &Head) -> ApiResult<()> {
        let sql = "INSERT INTO audit_marks VALUES (?1, ?2, ?3) ON CONFLICT (name) DO UPDATE SET seq = ?2, hash = ?3";
        self.run(sql, (mark.name(), seq, hash))
    }

    /// Those with a record past `after`, oldest first.
    pub(crate) fn audit_files(&self, after: i64) -> ApiResult<Vec<AuditFile>> {
        let sql = "SELECT prev_seq, prev_hash, last_seq, last_hash, oldest, newest, unerasable FROM audit_files
                   WHERE last_seq > ? ORDER BY last_seq";
        self.rows(sql, [after], |row| {
            let (prev, last) = (head_at(row, 0)?, head_at(row, 2)?);
            Ok(AuditFile { prev, last, oldest: row.get(4)?, newest: row.get(5)?, unerasable: row.get(6)? })
        })
    }

    pub(crate) fn add_audit_file(&self, file: &AuditFile) -> ApiResult<()> {
        let AuditFile { prev, last, oldest, newest, unerasable } = file;
        let row = (last.seq, &last.hash, prev.seq, &prev.hash, oldest, newest, unerasable);
        self.run("INSERT INTO audit_files VALUES (?, ?, ?, ?, ?, ?, ?)", row)?;
        self.set_audit_mark(Mark::Archived, last)
    }

    pub(crate) fn expire_audit_files(&self, through: &Head) -> ApiResult<()> {
        self.run("DELETE FROM audit_files WHERE last_seq <= ?", [through.seq])?;
        self.set_audit_mark(Mark::Expired, through)
    }

    /// Deletes up to `most` of the rows that are in files, and says whether there were any.
    pub(crate) fn delete_archived_audit(&self, most: i64) -> ApiResult<bool> {
        let archived = self.audit_mark(Mark::Archived)?.seq;
        let first = self.row("SELECT seq FROM audit ORDER BY seq LIMIT 1", (), |row| row.get::<i64>(0))?;
        let Some(first) = first.filter(|first| *first <= archived) else { return Ok(false) };
        let (through, whose) = (archived.min(first + most - 1), self.audit_whose());
        let sql =
            format!("UPDATE audit_keys SET archived = ?1 WHERE id IN (SELECT {whose} FROM audit WHERE seq <= ?1)");
        self.run(&sql, [through])?;
        self.run("DELETE FROM audit WHERE seq <= ?", [through]).map(|()| true)
    }

    /// The accounts' keys whose archived records have all expired, and that seal no newer one.
    pub(crate) fn unused_audit_keys(&self) -> ApiResult<Vec<String>> {
        let sql = format!("SELECT id FROM audit_keys WHERE archived <= ? AND {}", self.key_is_unused());
        self.rows(&sql, [self.audit_mark(Mark::Expired)?.seq], |row| row.get(0))
    }

    /// The caller holds the chain's lock.
    pub(crate) fn delete_unused_audit_keys(&self, ids: &[String]) -> ApiResult<()> {
        let sql = format!(
            "DELETE FROM audit_keys WHERE id {} AND archived <= ? AND {}",
            self.in_list(),
            self.key_is_unused()
        );
        self.run(&sql, (Self::list(ids), self.audit_mark(Mark::Expired)?.seq))
    }

    fn key_is_unused(&self) -> String {
        format!(
            "NOT EXISTS (SELECT 1 FROM audit WHERE {} = {})",
            self.audit_whose(),
            self.either("+audit_keys.id", "audit_keys.id")
        )
    }

    /// Each with the number of its record. A database from before there were any has none.
    pub(crate) fn carried_revocations(&self) -> ApiResult<Vec<(i64, Change)>> {
        if self.columns("audit_revocations")?.is_empty() {
            return Ok(Vec::new());
        }
        self.rows("SELECT seq, change FROM audit_revocations", (), |row| {
            Ok((row.get(0)?, serde_json::from_str(&row.get::<String>(1)?).map_err(ApiError::unavailable)?))
        })
    }

    /// It is kept without its note, which may name someone.
    pub(crate) fn carry_revocation(&self, seq: i64, change: &Change) -> ApiResult<()> {
        let json = serde_json::json!(Change { note: None, ..change.clone() }).to_string();
        self.run(
            "INSERT INTO audit_revocations VALUES (?, ?, ?) ON CONFLICT (seq) DO NOTHING",
            (seq, json, change.scope.until),
        )
    }

    pub(crate) fn delete_lapsed_revocations(&self, since: i64) -> ApiResult<()> {
        self.run("DELETE FROM audit_revocations WHERE lapses < ?", [since])
    }
}

fn head_at(row: &Row, column: usize) -> ApiResult<Head> {
    Ok(Head { seq: row.get(column)?, hash: row.get(column + 1)? })
}
