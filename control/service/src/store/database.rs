//! The database: a SQLite file, or a PostgreSQL that replicas share. Every call blocks.

use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use catgate_control::files::{self, Access};
use catgate_control::{Error, Result};

use super::engine::{Lane, Postgres, Sqlite, Statements};
use super::tables::Tables;
use crate::base::ApiResult;

/// Its clones share its connections.
#[derive(Clone)]
pub struct Database(Arc<Inner>);

struct Inner {
    engine: Engine,
    name: String,
    pseudonym_key: OnceLock<Vec<u8>>,
}

enum Engine {
    Sqlite(Box<Sqlite>),
    Postgres(Box<Postgres>),
}

impl Database {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let sqlite = Sqlite::open(path).map_err(|cause| Error::file("open", path, cause))?;
        Ok(Self::new(path.display().to_string(), Engine::Sqlite(Box::new(sqlite))))
    }

    /// A new, owner-only SQLite file, with no tables yet.
    pub fn create(path: &Path) -> Result<Self> {
        files::create(path, "", Access::OwnerOnly)?;
        Self::open(path)
    }

    /// Fails unless the server at this `postgres://` URL answers. It makes no tables.
    pub fn connect(url: &str) -> Result<Self> {
        let postgres = Postgres::new(url)?;
        let database = Self::new(postgres.name(), Engine::Postgres(Box::new(postgres)));
        database.read(|_| Ok(()))?;
        Ok(database)
    }

    fn new(name: String, engine: Engine) -> Self {
        Self(Arc::new(Inner { engine, name, pseudonym_key: OnceLock::new() }))
    }

    /// Its path, or its URL without the password.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Whether other replicas may be using it.
    pub fn is_shared(&self) -> bool {
        matches!(self.0.engine, Engine::Postgres(_))
    }

    /// Each statement sees every write that has returned. On PostgreSQL a later one may see more than an earlier.
    pub fn read<T>(&self, work: impl FnOnce(&Tables) -> ApiResult<T>) -> ApiResult<T> {
        match &self.0.engine {
            Engine::Sqlite(sqlite) => sqlite.read(|engine| work(&self.tables(engine))),
            Engine::Postgres(postgres) => postgres.session(Lane::Requests, |session| work(&self.tables(session))),
        }
    }

    /// Reads one consistent view, for as long as that takes.
    pub fn snapshot<T>(&self, work: impl FnOnce(&Tables) -> ApiResult<T>) -> ApiResult<T> {
        let Engine::Postgres(postgres) = &self.0.engine else { return self.read(work) };
        postgres.session(Lane::Requests, |session| {
            session.snapshot(|| session.take_time().and_then(|()| work(&self.tables(session))))
        })
    }

    /// Does all of `work` or, if it fails, none, and returns once that is on the disk. `work` runs once at most.
    ///
    /// On PostgreSQL writes run side by side, so one that acts on what it reads must first take a [`Tables::lock`]. If
    /// the connection is lost during the commit, this fails though the write may have taken. On SQLite, `work` must not
    /// call this again.
    pub fn write<T>(&self, work: impl FnOnce(&Tables) -> ApiResult<T>) -> ApiResult<T> {
        match &self.0.engine {
            Engine::Sqlite(sqlite) => sqlite.write(|engine| work(&self.tables(engine))),
            Engine::Postgres(postgres) => {
                postgres.session(Lane::Requests, |session| session.write(|| work(&self.tables(session))))
            }
        }
    }

    /// For statements that cannot be part of a transaction.
    pub(super) fn apart<T>(&self, work: impl FnOnce(&Tables) -> ApiResult<T>) -> ApiResult<T> {
        let Engine::Sqlite(sqlite) = &self.0.engine else { return self.read(work) };
        work(&self.tables(&sqlite.apart()?))
    }

    /// Runs `work` on a connection that requests do not queue for.
    pub(crate) fn aside<T>(&self, work: impl FnOnce() -> ApiResult<T>) -> ApiResult<T> {
        match &self.0.engine {
            Engine::Sqlite(_) => work(),
            Engine::Postgres(postgres) => postgres.session(Lane::Reserved, |_| work()),
        }
    }

    /// Has the outermost call that this is inside wait, once it has committed and given its connection back.
    pub(super) fn linger(&self, time: Duration) -> ApiResult<()> {
        let Engine::Postgres(postgres) = &self.0.engine else { return Ok(()) };
        postgres.session(Lane::Requests, |session| {
            session.linger.set(time);
            Ok(())
        })
    }

    /// Whether it answers at all, however busy it is.
    pub fn ping(&self) -> ApiResult<()> {
        self.aside(|| self.read(|db| db.exists("SELECT 1", ()).map(drop)))
    }

    fn tables<'a>(&'a self, engine: &'a dyn Statements) -> Tables<'a> {
        Tables { engine, pseudonym_key: &self.0.pseudonym_key }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::ApiError;

    #[test]
    fn a_failed_write_takes_none_of_its_batch_with_it() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let database = Database::open(file.path()).unwrap();
        database.write(|db| db.script("CREATE TABLE numbers (n INTEGER)")).unwrap();
        let count = |test: &str| {
            let query = format!("SELECT count(*) FROM numbers WHERE {test}");
            database.read(|db| db.row(&query, (), |row| row.get::<i64>(0))).unwrap().unwrap()
        };
        std::thread::scope(|scope| {
            for n in 0..60_i64 {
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
