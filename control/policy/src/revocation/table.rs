//! The journal as a table of a database. The database is the one witness, so a reader that disagrees with it starts again.

use std::sync::Arc;

use super::change::Change;
use crate::files::to_json;
use crate::shared::Shared;
use crate::{Error, Result};

pub(super) struct Table {
    pub shared: Arc<dyn Shared>,
    pub changes: Vec<Change>,
    swept_at: u64,
    /// Why the last attempt to read on failed.
    pub fault: Option<String>,
}

impl Table {
    pub fn new(shared: Arc<dyn Shared>) -> Self {
        Self { shared, changes: Vec::new(), swept_at: 0, fault: None }
    }

    pub fn sequence(&self) -> u64 {
        self.changes.last().map_or(0, |change| change.sequence).max(self.swept_at)
    }

    /// The place of the first new change: 0 after starting again, and `None` if nothing is new.
    pub fn catch_up(&mut self) -> Option<usize> {
        let read = self.read_on();
        self.fault = read.as_ref().err().map(Error::to_line);
        read.ok().flatten()
    }

    fn read_on(&mut self) -> Result<Option<usize>> {
        let (last, known) = (self.changes.last(), self.changes.len());
        let (swept_at, tail) = self.read_from(last.map_or(0, |last| last.sequence))?;
        if swept_at != self.swept_at || last.is_some_and(|last| tail.first() != Some(last)) {
            (self.swept_at, self.changes) = self.read_from(0)?;
            return Ok(Some(0));
        }
        self.changes.extend(tail.into_iter().skip(known.min(1)));
        Ok((self.changes.len() > known).then_some(known))
    }

    fn read_from(&self, sequence: u64) -> Result<(u64, Vec<Change>)> {
        let (swept_at, changes) = self.shared.changes_from(sequence)?;
        let changes: serde_json::Result<_> = changes.iter().map(|json| serde_json::from_str(json)).collect();
        let unreadable = |cause| Error::new(format!("a revocation is damaged, or from a newer catgate: {cause}"));
        Ok((swept_at, changes.map_err(unreadable)?))
    }

    pub fn append(&self, changes: &[Change]) -> Result<()> {
        self.shared.add_changes(&changes.iter().map(|change| (change.sequence, to_json(change))).collect::<Vec<_>>())
    }

    pub fn sweep(&self, keep: impl Fn(&Change) -> bool) -> Result<()> {
        let lapsed = self.changes.iter().filter(|change| !keep(change)).map(|change| change.sequence);
        self.shared.sweep_changes(self.sequence(), &lapsed.collect::<Vec<_>>())
    }
}
