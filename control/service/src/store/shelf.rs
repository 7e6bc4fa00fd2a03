//! The database as a stand-in for the files of keys, revocations and receipts.

use std::any::Any;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use catgate_control::files::Access;
use catgate_control::shared::{self, Shared};
use catgate_control::{Error, Result, random};

use super::content_keys::Sealed;
use super::database::Database;
use super::tables::Tables;
use crate::base::ApiResult;

/// How long a replica goes by its last look at the revocations and the key set.
///
/// A change to either waits as long before it returns. So all replicas heed it by then, and no request has to ask.
pub const TRUSTED_FOR: Duration = Duration::from_millis(50);

/// The master keys.
pub trait Sealer: Send + Sync {
    fn seal(&self, db: &Tables, name: &str, secret: &[u8]) -> ApiResult<Sealed>;
    fn open(&self, name: &str, sealed: &Sealed) -> Result<Vec<u8>>;
    /// The id of each key that is at hand.
    fn ids(&self) -> Result<Vec<String>>;
}

#[derive(Clone)]
pub struct Shelf {
    pub database: Database,
    pub issuer: String,
    pub sealer: Arc<dyn Sealer>,
}

impl Shelf {
    /// The one that is attached to the policy.
    pub fn of(policy: &Path) -> Option<Self> {
        let attached: Arc<dyn Any + Send + Sync> = shared::of(policy)?;
        attached.downcast_ref().cloned()
    }

    fn change<T>(&self, work: impl FnOnce(&Tables) -> ApiResult<T>) -> Result<T> {
        Ok(self.database.write(|db| self.database.linger(TRUSTED_FOR).and_then(|()| work(db)))?)
    }
}

impl std::fmt::Debug for Shelf {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.name())
    }
}

impl Shared for Shelf {
    fn name(&self) -> &str {
        self.database.name()
    }

    fn issuer(&self) -> &str {
        &self.issuer
    }

    fn read(&self, name: &str) -> Result<Option<String>> {
        let sql = "SELECT master, body FROM documents WHERE name = ?";
        let bytes = match self.database.read(|db| db.row(sql, [name], |row| Ok((row.get(0)?, row.get(1)?))))? {
            Some((Some(master), bytes)) => self.sealer.open(name, &Sealed { master, bytes })?,
            Some((None, bytes)) => bytes,
            None => return Ok(None),
        };
        String::from_utf8(bytes).map(Some).map_err(|_| Error::new(format!("the database's {name} is damaged")))
    }

    fn stamp(&self, name: &str) -> Result<Option<i64>> {
        Ok(self.database.read(|db| db.row("SELECT stamp FROM documents WHERE name = ?", [name], |row| row.get(0)))?)
    }

    fn names(&self, prefix: &str) -> Result<Vec<String>> {
        let sql =
            "SELECT substr(name, length(?1) + 1) FROM documents WHERE substr(name, 1, length(?1)) = ?1 ORDER BY name";
        Ok(self.database.read(|db| db.rows(sql, [prefix], |row| row.get(0)))?)
    }

    fn write(&self, name: &str, text: &str, access: Access) -> Result<()> {
        self.change(|db| {
            let sealed = (access == Access::OwnerOnly).then(|| self.sealer.seal(db, name, text.as_bytes()));
            let (master, body) = sealed.transpose()?.map(|Sealed { master, bytes }| (master, bytes)).unzip();
            let sql = "INSERT INTO documents VALUES (?1, ?2, ?3, ?4)
                       ON CONFLICT (name) DO UPDATE SET stamp = ?2, master = ?3, body = ?4";
            db.run(sql, (name, i64::from_le_bytes(random()?), master, body.unwrap_or_else(|| text.into())))
        })
    }

    fn remove(&self, name: &str) -> Result<bool> {
        self.change(|db| Ok(db.execute("DELETE FROM documents WHERE name = ?", [name])? > 0))
    }

    fn changes_from(&self, sequence: u64) -> Result<(u64, Vec<String>)> {
        // One statement, so that no sweep comes between the two.
        let sql = "SELECT sequence, change FROM revocations WHERE sequence >= ?
                   UNION ALL SELECT swept_at, NULL FROM revocation_sweeps ORDER BY 1";
        let rows: Vec<(i64, Option<String>)> =
            self.database.read(|db| db.rows(sql, [sequence.cast_signed()], |row| Ok((row.get(0)?, row.get(1)?))))?;
        let swept_at = rows.iter().find(|(_, change)| change.is_none()).map_or(0, |(at, _)| at.cast_unsigned());
        Ok((swept_at, rows.into_iter().filter_map(|(_, change)| change).collect()))
    }

    fn add_changes(&self, changes: &[(u64, String)]) -> Result<()> {
        let sql = "INSERT INTO revocations VALUES (?, ?)";
        self.change(|db| changes.iter().try_for_each(|(sequence, json)| db.run(sql, (sequence.cast_signed(), json))))
    }

    fn sweep_changes(&self, swept_at: u64, lapsed: &[u64]) -> Result<()> {
        self.change(|db| {
            let sql = "DELETE FROM revocations WHERE sequence = ?";
            lapsed.iter().try_for_each(|sequence| db.run(sql, [sequence.cast_signed()]))?;
            db.run("DELETE FROM revocation_sweeps", ())?;
            db.run("INSERT INTO revocation_sweeps VALUES (?)", [swept_at.cast_signed()])
        })
    }

    fn lock(&self, lock: &str, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        // An `Error` has advice and a place, which an `ApiError` would flatten.
        let mut own = None;
        let written = self.database.write(|db| {
            db.lock(lock)?;
            work().map_err(|error| crate::base::ApiError::unavailable(own.insert(error).to_line()))
        });
        written.map_err(|error| own.unwrap_or_else(|| error.into()))
    }
}
