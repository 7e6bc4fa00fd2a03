//! Adding to the journal, one writer at a time.

use std::path::Path;
use std::sync::Arc;

use super::Revocations;
use super::change::Change;
use super::journal::Journal;
use super::keeper::Keeper;
use super::table::Table;
use crate::files::Lock;
use crate::shared::Shared;
use crate::{Error, Result};

/// Below this, lapsed changes are not worth rewriting the file for.
const FEWEST_TO_SWEEP: usize = 1000;
const LOCK: &str = "revocations";

impl Revocations {
    /// Writes back whatever the journal or its spare has lost. Revoking and undoing do so too.
    pub fn mend(&mut self) -> Result<()> {
        self.exclusively(|revocations, lock| match (&revocations.journal, lock) {
            (Keeper::Files(journal), Some(lock)) if journal.sequence() > 0 => journal.copy_to_spare(lock),
            _ => Ok(()),
        })
    }

    /// Drops those of someone's changes that have lapsed, and the notes of the rest.
    ///
    /// It returns how many there were, and how many stay.
    pub fn forget(&mut self, is_theirs: impl Fn(&Change) -> bool, now: i64) -> Result<(usize, usize)> {
        self.exclusively(|revocations, lock| {
            let since = revocations.oldest_renewal(now.min(crate::time::now()));
            let (theirs, others): (Vec<_>, Vec<_>) =
                revocations.journal.changes().iter().cloned().partition(&is_theirs);
            let staying = theirs.iter().filter(|change| !change.scope.has_lapsed(since));
            let staying: Vec<_> = staying.map(|change| Change { note: None, ..change.clone() }).collect();
            match (&revocations.journal, lock) {
                _ if staying == theirs => {}
                (Keeper::Files(journal), Some(lock)) => {
                    let mut changes = [others, staying.clone()].concat();
                    changes.sort_by_key(|change| change.sequence);
                    journal.rewrite(lock, &changes)?;
                }
                (Keeper::Table(table), _) => {
                    table.sweep(|change| !is_theirs(change)).and_then(|()| table.append(&staying))?
                }
                (Keeper::Files(_), None) => return Err(Error::new("the journal is not locked")),
            }
            revocations.catch_up();
            Ok((theirs.len(), staying.len()))
        })
    }

    /// Gives every change, under its own number, to a database that has none.
    pub fn copy_to(&self, shared: Arc<dyn Shared>) -> Result<()> {
        let table = Table::new(shared);
        table.append(self.journal.changes()).and_then(|()| table.shared.sweep_changes(self.sequence(), &[]))
    }

    /// Writes every change as the journal at `path`, in place of any that is there.
    pub fn write_as_files(&self, path: &Path) -> Result<()> {
        let journal = Journal::new(path);
        let lock = journal.lock()?;
        journal.write_whole(self.sequence(), self.journal.changes()).and_then(|()| journal.copy_to_spare(&lock))
    }

    /// Returns once the changes that `make` gives are on disk. It sees every earlier change.
    pub(super) fn write(&mut self, now: i64, make: impl FnOnce(&Self) -> Result<Vec<Change>>) -> Result<Vec<Change>> {
        self.exclusively(|revocations, lock| {
            let changes = make(revocations)?;
            match (&revocations.journal, lock) {
                (Keeper::Files(journal), Some(lock)) => journal.append(lock, &changes)?,
                (Keeper::Table(table), _) => table.append(&changes)?,
                (Keeper::Files(_), None) => return Err(Error::new("the journal is not locked")),
            }
            revocations.after_write(lock);
            // The changes have taken, whatever becomes of the tidying.
            if let Err(error) = revocations.sweep(lock, now) {
                revocations.warnings.push(error.to_line());
            }
            Ok(changes)
        })
    }

    /// Takes the lock, catches up, and mends the journal if it needs that. Only files have a [`Lock`].
    fn exclusively<T>(&mut self, work: impl FnOnce(&mut Self, Option<&Lock>) -> Result<T>) -> Result<T> {
        let lock = match &self.journal {
            Keeper::Files(journal) => journal.lock()?,
            Keeper::Table(table) => {
                let done = table.shared.clone().holding(LOCK, || self.refresh().and_then(|_| work(self, None)));
                // After a failure, this forgets what was never committed.
                self.catch_up();
                return done;
            }
        };
        self.catch_up();
        if let Some(report) = self.journal.files().map(|journal| journal.mend(&lock)).transpose()?.flatten() {
            self.warnings.push(report);
            self.after_write(Some(&lock));
        }
        self.check()?;
        work(self, Some(&lock))
    }

    fn after_write(&mut self, lock: Option<&Lock>) {
        if let Some(Err(error)) = self.journal.files().zip(lock).map(|(journal, lock)| journal.copy_to_spare(lock)) {
            self.warnings.push(format!("the journal's spare copy is out of date: {error}"));
        }
        self.catch_up();
    }

    /// Drops lapsed changes once the older half of the journal has lapsed.
    fn sweep(&mut self, lock: Option<&Lock>, now: i64) -> Result<()> {
        // The journal is shared, so a caller's made-up clock must not cost anyone else an entry.
        let since = self.oldest_renewal(now.min(crate::time::now()));
        let (changes, keep) = (self.journal.changes(), |change: &Change| !change.scope.has_lapsed(since));
        if changes.len() < FEWEST_TO_SWEEP || keep(&changes[changes.len() / 2]) {
            return Ok(());
        }
        match (&self.journal, lock) {
            (Keeper::Files(journal), Some(lock)) => journal.sweep(lock, keep)?,
            (Keeper::Table(table), _) => table.sweep(keep)?,
            (Keeper::Files(_), None) => {}
        }
        self.after_write(lock);
        Ok(())
    }
}
