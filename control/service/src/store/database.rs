//! SQLite, with writes that share an fsync and reads that wait for none. Every call blocks.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use catgate_control::{Error, Result};
use rusqlite::{Connection, OpenFlags};

use super::tables::Tables;
use crate::base::{ApiError, ApiResult, lock};

/// How long a write waits for another process, such as a command, to finish its own.
const PATIENCE: Duration = Duration::from_secs(10);
/// Bounds how long the first write of a batch waits for the rest.
const MOST_WRITES_IN_A_BATCH: usize = 128;
const MOST_IDLE_READERS: usize = 16;

/// A part's name and steps. Its version is the number of steps run, so only ever append to them.
type Schema = (&'static str, &'static [&'static str]);

pub const SERVICE_SCHEMA: Schema = ("service", &[include_str!("service.sql")]);
/// Made only once content keys are used.
pub const CONTENT_SCHEMA: Schema = ("content", &[include_str!("content.sql")]);

pub struct Database {
    path: PathBuf,
    readers: Mutex<Vec<Connection>>,
    writer: Mutex<Writer>,
    /// Writers waiting for the lock. While there is one, committing is left to it.
    queued: AtomicUsize,
}

struct Writer {
    connection: Connection,
    /// The open transaction's outcome, of which each write in it holds a share.
    batch: Option<Arc<OnceLock<ApiResult<()>>>>,
}

impl Database {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let connection =
            connect(path, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON")
                .map_err(|cause| Error::file("open", path, cause))?;
        Ok(Self {
            path: path.to_owned(),
            readers: Mutex::default(),
            writer: Mutex::new(Writer { connection, batch: None }),
            queued: AtomicUsize::new(0),
        })
    }

    /// Brings one part's tables up to date.
    pub(crate) fn migrate(&self, (part, steps): Schema) -> Result<()> {
        let migrated = self.write(|db| {
            db.0.execute_batch(
                "CREATE TABLE IF NOT EXISTS versions (part TEXT PRIMARY KEY, version INTEGER NOT NULL) STRICT",
            )?;
            let found: u32 =
                db.row("SELECT version FROM versions WHERE part = ?", [part], |row| row.get(0))?.unwrap_or(0);
            let Some(due) = steps.get(found as usize..) else {
                return Err(ApiError::unavailable(format!(
                    "its `{part}` tables are version {found}, from a newer catgate, and this one reads up to {}",
                    steps.len()
                )));
            };
            for (version, step) in (found + 1..).zip(due) {
                db.0.execute_batch(step)?;
                db.execute("INSERT OR REPLACE INTO versions VALUES (?, ?)", (part, version))?;
            }
            Ok(())
        });
        migrated.map_err(|error| Error::file("open", &self.path, error.message))
    }

    /// Reads one consistent view, which has every write that has returned.
    pub fn read<T>(&self, work: impl FnOnce(&Tables) -> ApiResult<T>) -> ApiResult<T> {
        let idle = lock(&self.readers).pop();
        let mut connection = idle.map_or_else(|| connect(&self.path, "PRAGMA query_only = ON"), Ok)?;
        let result = work(&Tables(&*connection.transaction()?));
        let mut readers = lock(&self.readers);
        if readers.len() < MOST_IDLE_READERS {
            readers.push(connection);
        }
        result
    }

    /// Does all of `work` or, if it fails, none, and returns once that is on the disk. `work` must not call this again.
    pub fn write<T>(&self, work: impl FnOnce(&Tables) -> ApiResult<T>) -> ApiResult<T> {
        self.queued.fetch_add(1, Ordering::SeqCst);
        let mut writer = lock(&self.writer);
        self.queued.fetch_sub(1, Ordering::SeqCst);

        let batch = writer.join()?;
        // Others wait for this batch, so not even a panic may leave it open.
        let result = catch_unwind(AssertUnwindSafe(|| {
            let savepoint = writer.connection.savepoint()?;
            let value = work(&Tables(&savepoint))?;
            savepoint.commit()?;
            Ok(value)
        }));
        // After some failures, such as a full disk, SQLite has rolled the whole transaction back.
        if self.queued.load(Ordering::SeqCst) == 0
            || Arc::strong_count(&batch) > MOST_WRITES_IN_A_BATCH
            || writer.connection.is_autocommit()
        {
            writer.commit();
        }
        drop(writer);

        let value = result.unwrap_or_else(|_| Err(ApiError::unavailable("a write to the database panicked")))?;
        batch.wait().clone().map(|()| value)
    }
}

impl Writer {
    fn join(&mut self) -> ApiResult<Arc<OnceLock<ApiResult<()>>>> {
        if self.batch.is_none() {
            self.connection.execute_batch("BEGIN IMMEDIATE")?;
        }
        Ok(Arc::clone(self.batch.get_or_insert_default()))
    }

    fn commit(&mut self) {
        let outcome = self.connection.execute_batch("COMMIT");
        if outcome.is_err() {
            let _ = self.connection.execute_batch("ROLLBACK");
        }
        if let Some(batch) = self.batch.take() {
            batch.get_or_init(|| Ok(outcome?));
        }
    }
}

fn connect(path: &Path, pragmas: &str) -> rusqlite::Result<Connection> {
    let connection =
        Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(PATIENCE)?;
    connection.set_prepared_statement_cache_capacity(64);
    connection.execute_batch(pragmas)?;
    Ok(connection)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_takes_none_of_its_batch_with_it() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let database = Database::open(file.path()).unwrap();
        database.migrate(("test", &["CREATE TABLE numbers (n INTEGER)"])).unwrap();
        let count = |test: &str| {
            let query = format!("SELECT count(*) FROM numbers WHERE {test}");
            database.read(|db| Ok(db.0.query_row(&query, [], |row| row.get::<_, i64>(0))?)).unwrap()
        };
        std::thread::scope(|scope| {
            for n in 0..60 {
                let (database, count) = (&database, &count);
                scope.spawn(move || {
                    let written = database.write(|db| {
                        db.execute("INSERT INTO numbers VALUES (?)", [n])?;
                        if n % 3 == 0 { Err(ApiError::bad_request("no")) } else { Ok(()) }
                    });
                    assert_eq!(count(&format!("n = {n}")), i64::from(written.is_ok()));
                });
            }
        });
        assert_eq!((count("n % 3 = 0"), count("n % 3 != 0")), (0, 40));
    }
}
