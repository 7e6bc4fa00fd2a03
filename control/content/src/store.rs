//! The tables of content keys and entitlements, within the service's database.

use std::path::{Path, PathBuf};

use catgate_control::Result;
use catgate_core::text::quoted;
use catgate_service::{ApiError, ApiResult, Database, Home, audit};
use rusqlite::{Connection, Params, Row};
use serde_json::Value;

pub const MASTER_KEYS: &str = "master-keys.json";
const LONGEST_NAME: usize = 256;

/// Where the master keys are, and proof that the tables exist.
#[derive(Clone, Debug)]
pub struct Vault {
    master_keys: PathBuf,
}

/// One transaction, at one time. Each change that it makes is audited in that transaction.
pub struct Store<'a> {
    pub(crate) db: &'a Connection,
    pub(crate) master_keys: &'a Path,
    now_ms: i64,
}

impl Vault {
    /// Makes the tables, if there are none. By default the master keys are in `home`.
    pub fn open(database: &Database, home: &Home, master_keys: Option<&Path>) -> Result<Self> {
        database.migrate("content", &[include_str!("schema.sql")])?;
        Ok(Self { master_keys: master_keys.map_or_else(|| home.file(MASTER_KEYS), Path::to_owned) })
    }

    /// Keys are opened only in a write, which a rotation of the master key cannot overlap.
    pub fn store<'a>(&'a self, db: &'a Connection, now_ms: i64) -> Store<'a> {
        Store { db, master_keys: &self.master_keys, now_ms }
    }
}

impl Store<'_> {
    pub(crate) fn now(&self) -> i64 {
        self.now_ms / 1000
    }

    pub(crate) fn audit(&self, kind: &str, details: Value) -> ApiResult<()> {
        audit::append(self.db, self.now_ms, kind, details)
    }

    /// The number of rows changed.
    pub(crate) fn execute(&self, sql: &str, parameters: impl Params) -> ApiResult<usize> {
        Ok(self.db.prepare_cached(sql)?.execute(parameters)?)
    }

    pub(crate) fn rows<T>(
        &self,
        sql: &str,
        parameters: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> ApiResult<Vec<T>> {
        Ok(self.db.prepare_cached(sql)?.query_map(parameters, read)?.collect::<rusqlite::Result<_>>()?)
    }
}

/// Spaces at either end would make a name that looks like another and matches nothing.
pub(crate) fn check_name(what: &str, name: &str) -> ApiResult<()> {
    let is_unseen = |character: char| character.is_control() || matches!(character, '\u{200b}' | '\u{feff}');
    if name.is_empty() || name.len() > LONGEST_NAME || name.trim() != name || name.contains(is_unseen) {
        return Err(ApiError::bad_request(format!(
            "{what} takes 1 to {LONGEST_NAME} bytes, with no control character and no space at either end, got {}",
            quoted(name)
        )));
    }
    Ok(())
}
