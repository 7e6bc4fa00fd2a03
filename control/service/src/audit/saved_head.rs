//! The head in a file of each service's own, which shows a database that was cut short or put back from a backup.

use std::path::PathBuf;

use catgate_control::files::{self, Access};
use catgate_control::{Error, Result, input};
use serde::{Deserialize, Serialize};

use crate::home::Home;
use crate::store::{Database, Head, Mark};

pub(crate) const SAVED_HEAD: &str = "audit-head.json";
const VERSION: u32 = 1;

pub(crate) struct SavedHead(PathBuf);

#[derive(Serialize, Deserialize)]
struct Saved {
    v: u32,
    head: String,
}

impl SavedHead {
    pub fn of(home: &Home) -> Self {
        Self(home.file(SAVED_HEAD))
    }

    pub(super) fn read(&self) -> Result<Option<Head>> {
        if !self.0.exists() {
            return Ok(None);
        }
        let unreadable = |cause: String| Error::file("read", &self.0, cause);
        match serde_json::from_str(&input::read_text(&self.0)?).map_err(|cause| unreadable(cause.to_string()))? {
            Saved { v: VERSION, head } => head.parse().map(Some).map_err(|error: Error| unreadable(error.to_string())),
            Saved { v, .. } => Err(unreadable(format!("it is version {v}, from a newer catgate"))),
        }
    }

    /// Moves the file on to the newest record, but never from a head that the trail has lost.
    pub fn advance(&self, database: &Database) -> Result<()> {
        let saved = self.read()?.unwrap_or_default();
        let (is_held, newest) = database.read(|db| {
            let is_held = match db.audit_hash(saved.seq)? {
                Some(hash) => hash == saved.hash,
                // A replica may have been stopped for so long that another has archived the record.
                None => saved.seq <= db.audit_mark(Mark::Archived)?.seq,
            };
            Ok((is_held, db.audit_head()?))
        })?;
        if !is_held {
            let path = self.0.display();
            return Err(Error::new(format!("the audit trail has lost record {}, which `{path}` names", saved.seq))
                .help("if you put the database back from a backup, move that file away and keep it as evidence"));
        }
        if newest == saved {
            return Ok(());
        }
        let saved = serde_json::json!(Saved { v: VERSION, head: newest.to_string() });
        files::replace(&self.0, format!("{saved}\n"), Access::OwnerOnly)
    }
}
