//! Where the changes are kept: in the journal's files, or in a database.

use super::change::Change;
use super::feed::Feed;
use super::journal::Journal;
use super::table::Table;
use crate::{Error, Result};

pub(super) enum Keeper {
    Files(Box<Journal>),
    Table(Table),
}

impl Keeper {
    /// It has read nothing yet.
    pub fn of(feed: &Feed) -> Self {
        match &feed.shared {
            Some(shared) => Self::Table(Table::new(shared.clone())),
            None => Self::Files(Box::new(Journal::new(&feed.file))),
        }
    }

    pub fn files(&mut self) -> Option<&mut Journal> {
        if let Self::Files(journal) = self { Some(journal) } else { None }
    }

    pub fn changes(&self) -> &[Change] {
        match self {
            Self::Files(journal) => journal.changes(),
            Self::Table(table) => &table.changes,
        }
    }

    pub fn sequence(&self) -> u64 {
        match self {
            Self::Files(journal) => journal.sequence(),
            Self::Table(table) => table.sequence(),
        }
    }

    pub fn catch_up(&mut self) -> Option<usize> {
        match self {
            Self::Files(journal) => journal.catch_up(),
            Self::Table(table) => table.catch_up(),
        }
    }

    pub fn check(&self) -> Result<()> {
        match self {
            Self::Files(journal) => journal.check(),
            Self::Table(Table { fault: None, .. }) => Ok(()),
            Self::Table(Table { fault: Some(cause), .. }) => {
                Err(Error::new(cause).context("cannot read the revocations"))
            }
        }
    }

    pub fn is_whole(&self) -> bool {
        match self {
            Self::Files(journal) => journal.is_whole(),
            Self::Table(table) => table.fault.is_none(),
        }
    }
}
