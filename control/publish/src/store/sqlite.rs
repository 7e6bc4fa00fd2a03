//! The SQLite file behind Spin's own key-value store. It may be in use, so its journal mode stays as Spin left it.

use std::path::{Path, PathBuf};
use std::time::Duration;

use catgate_control::deploy::SPIN_TABLE;
use catgate_control::{Error, Result, files};
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, Transaction, TransactionBehavior};

use super::interface::{Change, Found, Store};
use crate::failure::{Attempt, Failure};
use crate::ledger::Digest;

/// As long as Spin itself waits for a lock.
const BUSY: Duration = Duration::from_secs(5);
const SELECT: &str = "SELECT CAST(value AS BLOB) FROM spin_key_value WHERE store = 'default' AND key = ?1";
const UPSERT: &str = "INSERT OR REPLACE INTO spin_key_value (store, key, value) VALUES ('default', ?1, ?2)";

type Entries = [Option<String>; 3];

pub(super) struct Sqlite {
    file: PathBuf,
    policy: PathBuf,
    /// Opened for each read, so that it follows a file that has been replaced.
    last_read: Option<(Connection, Entries)>,
}

impl Sqlite {
    pub fn new(file: &Path, policy: &Path) -> Self {
        Self { file: file.into(), policy: policy.into(), last_read: None }
    }

    /// Makes the file only where Spin would, since no edge would read one with a mistyped name.
    fn find(&self) -> Result<PathBuf> {
        let state = files::folder_of(&self.file);
        let is_spins =
            self.file.ends_with(".spin/sqlite_key_value.db") && files::folder_of(state).join("spin.toml").exists();
        if is_spins && !self.file.exists() {
            let made = std::fs::create_dir_all(state)
                .and_then(|()| std::fs::File::options().append(true).create(true).open(&self.file));
            made.map_err(|cause| Error::file("create", &self.file, cause))?;
        }
        self.file.canonicalize().map_err(|cause| {
            Error::file("open", &self.file, cause)
                .help("name .spin/sqlite_key_value.db in Spin's folder, or another file that Spin has already made")
        })
    }

    /// By its path from the policy, so that the two can move together.
    fn name(&self, file: &Path) -> String {
        let folder = files::folder_of(&self.policy).canonicalize().unwrap_or_default();
        format!("spin sqlite {}", Digest::of(&file.strip_prefix(folder).unwrap_or(file).to_string_lossy()))
    }

    fn failure(&self, cause: &rusqlite::Error) -> Failure {
        let error = Error::file("use", &self.file, cause);
        match cause.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Failure::passing(error.to_line()),
            Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen) => error.help("run the publisher as Spin's user").into(),
            _ => error.help("name the file of Spin's `default` key-value store").into(),
        }
    }
}

impl Store for Sqlite {
    fn read(&mut self) -> Attempt<Found> {
        let file = self.find()?;
        let (connection, entries) = open(&file).map_err(|cause| self.failure(&cause))?;
        self.last_read = Some((connection, entries.clone()));
        Ok(Found::from_entries(self.name(&file), entries))
    }

    fn entry(&mut self, key: &str) -> Attempt<Option<String>> {
        let (connection, _) = self.last_read.as_ref().ok_or_else(Failure::overtaken)?;
        get(connection, key).map_err(|cause| self.failure(&cause))
    }

    fn write(&mut self, change: &Change) -> Attempt<()> {
        let (mut connection, read) = self.last_read.take().ok_or_else(Failure::overtaken)?;
        let is_written = swap(&mut connection, &read, change).map_err(|cause| self.failure(&cause))?;
        is_written.then_some(()).ok_or_else(Failure::overtaken)
    }
}

fn open(file: &Path) -> rusqlite::Result<(Connection, Entries)> {
    let mut connection = Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.busy_timeout(BUSY)?;
    // Spilling would lock Spin's reads out for the rest of a long write, and not only for its commit.
    connection.pragma_update(None, "cache_spill", false)?;
    // Some other database gets no table of ours.
    if connection.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get::<_, bool>(0))? {
        connection.execute_batch(SPIN_TABLE)?;
    }
    let entries = entries(&connection.transaction()?)?;
    Ok((connection, entries))
}

fn swap(connection: &mut Connection, read: &Entries, change: &Change) -> rusqlite::Result<bool> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if entries(&transaction)? != *read {
        return Ok(false);
    }
    for (key, value) in change.entries(&change.ledger.to_json()) {
        // Spin reads only a BLOB.
        transaction.prepare_cached(UPSERT)?.execute((key, value.as_bytes()))?;
    }
    transaction.commit().map(|()| true)
}

fn entries(transaction: &Transaction) -> rusqlite::Result<Entries> {
    let [ledger, head, bundle] = Found::ENTRIES.map(|key| get(transaction, key));
    Ok([ledger?, head?, bundle?])
}

fn get(connection: &Connection, key: &str) -> rusqlite::Result<Option<String>> {
    let value: Option<Vec<u8>> = connection.query_row(SELECT, [key], |row| row.get(0)).optional()?;
    Ok(value.map(|value| String::from_utf8_lossy(&value).into_owned()))
}
