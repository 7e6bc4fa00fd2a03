//! Content keys and epoch keys, each sealed under a master key.

use serde::Serialize;
use uuid::Uuid;

use super::tables::Tables;
use super::value::{Params, Row};
use crate::base::ApiResult;

const COLUMNS: &str = "kid, title, created, sealed_only, master, secret";

/// A key without its secret.
#[derive(Clone, Debug, Serialize, schemars::JsonSchema)]
pub struct KeyInfo {
    /// A UUID.
    pub kid: String,
    pub title: String,
    pub created: i64,
    /// Viewers get it only sealed to a device, and never by ClearKey or HLS.
    pub sealed_only: bool,
}

/// A secret as the database holds it.
pub struct Sealed {
    pub master: String,
    pub bytes: Vec<u8>,
}

pub struct StoredKey {
    pub info: KeyInfo,
    pub sealed: Sealed,
}

impl StoredKey {
    fn read(row: &Row) -> ApiResult<Self> {
        Ok(Self {
            info: KeyInfo { kid: row.get(0)?, title: row.get(1)?, created: row.get(2)?, sealed_only: row.get(3)? },
            sealed: Sealed { master: row.get(4)?, bytes: row.get(5)? },
        })
    }
}

impl KeyInfo {
    /// So that a row which is moved to another id or title does not open.
    pub(crate) fn context(&self) -> String {
        format!("catgate content key v1 {} {}", self.kid, self.title)
    }
}

impl Tables<'_> {
    /// The caller holds the lock on content keys.
    pub(crate) fn add_content_key(&self, info: &KeyInfo, sealed: &Sealed) -> ApiResult<()> {
        let row = (&info.kid, &info.title, info.created, info.sealed_only, &sealed.master, &sealed.bytes);
        let number = "(SELECT coalesce(max(number), 0) + 1 FROM content_keys)";
        self.run(&format!("INSERT INTO content_keys (number, {COLUMNS}) VALUES ({number}, ?, ?, ?, ?, ?, ?)"), row)
    }

    pub(crate) fn content_key(&self, kid: Uuid) -> ApiResult<Option<StoredKey>> {
        Ok(self.select_keys("WHERE kid = ?", [kid.to_string()])?.pop())
    }

    /// One title's or every title's, oldest first. It reads the whole table.
    pub(crate) fn content_keys(&self, title: Option<&str>) -> ApiResult<Vec<StoredKey>> {
        self.select_keys("WHERE ?1 IS NULL OR title = ?1 ORDER BY title, number", [title])
    }

    /// Oldest first.
    pub(crate) fn content_keys_of(&self, title: &str) -> ApiResult<Vec<StoredKey>> {
        self.select_keys("WHERE title = ? ORDER BY number", [title])
    }

    pub(crate) fn newest_content_key(&self) -> ApiResult<Option<StoredKey>> {
        Ok(self.select_keys("ORDER BY number DESC LIMIT 1", ())?.pop())
    }

    pub(crate) fn one_key_under_each_master(&self) -> ApiResult<Vec<StoredKey>> {
        self.select_keys("WHERE number IN (SELECT max(number) FROM content_keys GROUP BY master)", ())
    }

    pub(crate) fn has_content_key(&self, title: &str) -> ApiResult<bool> {
        self.exists("SELECT 1 FROM content_keys WHERE title = ? LIMIT 1", [title])
    }

    pub(crate) fn is_newest_key_sealed_only(&self, title: &str) -> ApiResult<Option<bool>> {
        let sql = "SELECT sealed_only FROM content_keys WHERE title = ? ORDER BY number DESC LIMIT 1";
        self.row(sql, [title], |row| row.get(0))
    }

    pub(crate) fn reseal_content_key(&self, kid: &str, Sealed { master, bytes }: &Sealed) -> ApiResult<()> {
        self.run("UPDATE content_keys SET master = ?, secret = ? WHERE kid = ?", (master, bytes, kid))
    }

    pub(crate) fn masters_in_use(&self) -> ApiResult<Vec<String>> {
        let sql = "SELECT master FROM content_keys UNION SELECT master FROM epoch_keys
                   UNION SELECT master FROM documents WHERE master IS NOT NULL";
        self.rows(sql, (), |row| row.get(0))
    }

    pub(crate) fn add_epoch_key(&self, session: &str, epoch: i64, retires: i64, sealed: &Sealed) -> ApiResult<()> {
        let row = (session, epoch, retires, &sealed.master, &sealed.bytes);
        self.run("INSERT INTO epoch_keys VALUES (?, ?, ?, ?, ?)", row)
    }

    /// Unless it has retired.
    pub(crate) fn epoch_key(&self, session: &str, epoch: i64, now: i64) -> ApiResult<Option<Sealed>> {
        let sql = "SELECT master, secret FROM epoch_keys WHERE session = ? AND epoch = ? AND retires > ?";
        self.row(sql, (session, epoch, now), |row| Ok(Sealed { master: row.get(0)?, bytes: row.get(1)? }))
    }

    /// Each with its playback session and its epoch.
    pub(crate) fn epoch_keys(&self) -> ApiResult<Vec<(String, i64, Sealed)>> {
        self.rows("SELECT session, epoch, master, secret FROM epoch_keys", (), |row| {
            Ok((row.get(0)?, row.get(1)?, Sealed { master: row.get(2)?, bytes: row.get(3)? }))
        })
    }

    pub(crate) fn reseal_epoch_key(&self, session: &str, epoch: i64, sealed: &Sealed) -> ApiResult<()> {
        let sql = "UPDATE epoch_keys SET master = ?, secret = ? WHERE session = ? AND epoch = ?";
        self.run(sql, (&sealed.master, &sealed.bytes, session, epoch))
    }

    pub(crate) fn delete_retired_epoch_keys(&self, now: i64) -> ApiResult<()> {
        self.sweep("DELETE FROM epoch_keys WHERE retires <= ?", now)
    }

    fn select_keys(&self, clauses: &str, parameters: impl Params) -> ApiResult<Vec<StoredKey>> {
        self.rows(&format!("SELECT {COLUMNS} FROM content_keys {clauses}"), parameters, StoredKey::read)
    }
}
