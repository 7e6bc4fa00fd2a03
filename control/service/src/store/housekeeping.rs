//! Work on the database as a whole: copying it to a file, and clearing out what has been deleted.

use std::path::Path;

use catgate_control::{Error, Result};

use super::database::Database;

impl Database {
    /// Writes one consistent view to a new SQLite file, and holds up no writer.
    pub(crate) fn copy_to_file(&self, path: &Path) -> Result<()> {
        if !self.is_shared() {
            let path = path.to_str().ok_or_else(|| Error::file("write", path, "its name is not UTF-8"))?;
            return Ok(self.apart(|db| db.run("VACUUM INTO ?", [path]))?);
        }
        self.copy_into(&Self::create(path)?).map(drop)
    }

    /// SQLite overwrites what it deletes, and keeps the old pages in its log until this. A long read can put it off.
    pub(crate) fn flush_deleted(&self) {
        if !self.is_shared() {
            let _ = self.apart(|db| db.script("PRAGMA busy_timeout = 1000; PRAGMA wal_checkpoint(TRUNCATE)"));
        }
    }

    /// Rewrites a SQLite file, so that it holds nothing that was deleted. Writers wait meanwhile.
    pub fn vacuum(&self) -> Result<()> {
        Ok(self.apart(|db| db.script("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)"))?)
    }
}
