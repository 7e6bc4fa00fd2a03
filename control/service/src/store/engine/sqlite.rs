//! SQLite, with writes that share an fsync and reads that wait for none.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use rusqlite::types::{Assign, ValueRef};
use rusqlite::{Connection, OpenFlags, ToSql, params_from_iter};

use super::queue::Queue;
use super::statements::{Statements, failed};
use crate::base::{ApiError, ApiResult, lock};
use crate::store::value::{Row, Value};

/// How long a write waits for another process, such as a command, to finish its own. Its time in the queue counts.
const PATIENCE: Duration = Duration::from_secs(10);
/// Bounds how long the first write of a batch waits for the rest.
const MOST_WRITES_IN_A_BATCH: usize = 24;
const MOST_IDLE_READERS: usize = 64;

pub struct Sqlite {
    path: PathBuf,
    readers: Mutex<Vec<Connection>>,
    writer: Queue<Option<Writer>>,
    /// Writers waiting for their turn. While there is one, committing is left to it.
    queued: AtomicUsize,
}

struct Writer {
    connection: Connection,
    /// The open transaction's outcome, of which each write in it holds a share.
    batch: Option<Arc<OnceLock<ApiResult<()>>>>,
}

impl Sqlite {
    pub fn open(path: &Path) -> Result<Self, String> {
        let connection =
            connect(path, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON")
                .map_err(|cause| cause.to_string())?;
        Ok(Self {
            path: path.to_owned(),
            readers: Mutex::default(),
            writer: Queue::new([Some(Writer { connection, batch: None })]),
            queued: AtomicUsize::new(0),
        })
    }

    pub fn read<T>(&self, work: impl FnOnce(&dyn Statements) -> ApiResult<T>) -> ApiResult<T> {
        let idle = lock(&self.readers).pop();
        let connection = idle.map_or_else(|| connect(&self.path, "PRAGMA query_only = ON"), Ok)?;
        connection.run("BEGIN", Vec::new())?;
        let result = work(&connection);
        if connection.run("ROLLBACK", Vec::new()).is_ok() {
            let mut readers = lock(&self.readers);
            if readers.len() < MOST_IDLE_READERS {
                readers.push(connection);
            }
        }
        result
    }

    /// A connection of its own, in no transaction.
    pub fn apart(&self) -> ApiResult<impl Statements + use<>> {
        Ok(connect(&self.path, "")?)
    }

    pub fn write<T>(&self, work: impl FnOnce(&dyn Statements) -> ApiResult<T>) -> ApiResult<T> {
        let asked = Instant::now();
        self.queued.fetch_add(1, Ordering::SeqCst);
        // It cannot give up, since a batch may be left for it to commit.
        let mut turn = self.writer.wait(Duration::MAX);
        self.queued.fetch_sub(1, Ordering::SeqCst);
        let writer = turn.as_mut().and_then(|turn| turn.as_mut()).ok_or_else(|| failed("it has no writer"))?;

        let batch = writer.join(PATIENCE.saturating_sub(asked.elapsed()))?;
        let result = writer.attempt(work);
        // After some failures, such as a full disk, SQLite has rolled the whole transaction back.
        if self.queued.load(Ordering::SeqCst) == 0
            || Arc::strong_count(&batch) > MOST_WRITES_IN_A_BATCH
            || writer.connection.is_autocommit()
        {
            writer.commit();
        }
        drop(turn);

        let value = result?;
        batch.wait().clone().map(|()| value)
    }
}

impl Writer {
    fn join(&mut self, patience: Duration) -> ApiResult<Arc<OnceLock<ApiResult<()>>>> {
        if self.batch.is_none() {
            self.connection.busy_timeout(patience)?;
            self.connection.run("BEGIN IMMEDIATE", Vec::new())?;
        }
        Ok(Arc::clone(self.batch.get_or_insert_default()))
    }

    /// Undoes `work` alone if it fails. Others wait for this batch, so not even a panic may leave it open.
    fn attempt<T>(&self, work: impl FnOnce(&dyn Statements) -> ApiResult<T>) -> ApiResult<T> {
        let run = |sql| self.connection.run(sql, Vec::new());
        run("SAVEPOINT work")?;
        let result = catch_unwind(AssertUnwindSafe(|| work(&self.connection)))
            .unwrap_or_else(|_| Err(ApiError::unavailable("a write to the database panicked")))
            .and_then(|value| run("RELEASE work").map(|()| value));
        if result.is_err() && run("ROLLBACK TO work").and_then(|()| run("RELEASE work")).is_err() {
            let _ = run("ROLLBACK");
        }
        result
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
    connection.set_prepared_statement_cache_capacity(128);
    // So that what is erased does not linger in free pages.
    connection.execute_batch("PRAGMA secure_delete = ON")?;
    connection.execute_batch(pragmas)?;
    Ok(connection)
}

impl Statements for Connection {
    fn is_shared(&self) -> bool {
        false
    }

    fn run(&self, sql: &str, values: Vec<Value>) -> ApiResult<()> {
        self.each(sql, values, &mut |_| Ok(true))
    }

    fn execute(&self, sql: &str, values: Vec<Value>) -> ApiResult<usize> {
        Ok(self.prepare_cached(sql)?.execute(params_from_iter(values))?)
    }

    fn rows(&self, sql: &str, values: Vec<Value>) -> ApiResult<Vec<Row>> {
        Ok(self.prepare_cached(sql)?.query_map(params_from_iter(values), read)?.collect::<rusqlite::Result<_>>()?)
    }

    fn each(&self, sql: &str, values: Vec<Value>, each: &mut dyn FnMut(&Row) -> ApiResult<bool>) -> ApiResult<()> {
        for row in self.prepare_cached(sql)?.query_map(params_from_iter(values), read)? {
            if !each(&row?)? {
                break;
            }
        }
        Ok(())
    }

    fn script(&self, sql: &str) -> ApiResult<()> {
        Ok(self.execute_batch(sql)?)
    }

    fn take_time(&self) -> ApiResult<()> {
        Ok(())
    }
}

fn read(row: &rusqlite::Row) -> rusqlite::Result<Row> {
    let column = |index| {
        Ok(match row.get_ref(index)? {
            ValueRef::Null => Value::Text(None),
            ValueRef::Integer(number) => Value::of(number),
            ValueRef::Real(number) => Value::of(number.to_string()),
            ValueRef::Text(text) => str::from_utf8(text).map_or_else(|_| Value::of(text), Value::of),
            ValueRef::Blob(bytes) => Value::of(bytes),
        })
    };
    (0..row.as_ref().column_count()).map(column).collect::<rusqlite::Result<_>>().map(Row)
}

impl ToSql for Value {
    fn to_sql(&self, assign: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Integer(number) => number.to_sql(assign),
            Self::Text(text) => text.to_sql(assign),
            Self::Bytes(bytes) => bytes.to_sql(assign),
        }
    }
}

impl From<rusqlite::Error> for ApiError {
    fn from(cause: rusqlite::Error) -> Self {
        failed(cause)
    }
}
