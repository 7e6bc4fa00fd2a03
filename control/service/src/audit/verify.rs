//! Checking the chain. A chain that was cut short, or rewritten to its end, shows only against a head kept elsewhere.

use std::path::PathBuf;

use catgate_control::files::{self, Access};
use catgate_control::{Error, Result, input};
use serde::{Deserialize, Serialize};

use super::record::{VERSION, hash, split};
use crate::home::Home;
use crate::store::{Database, Head};

#[derive(Debug, Default)]
pub struct Verification {
    /// The last record that was sound.
    pub head: Head,
    pub fault: Option<String>,
}

/// Checks the whole trail, and that it still holds each of `anchors` and the head that the service last saved.
pub fn verify(home: &Home, anchors: &[Head]) -> Result<Verification> {
    // First, since a running service moves it on.
    let anchors = [anchors, SavedHead::of(home).read()?.as_slice()].concat();
    let mut chain = Chain::new(&anchors);
    let add = |record: &str, hash: &str| {
        chain.add(record, hash)?;
        Ok(chain.so_far.fault.is_none())
    };
    home.existing_database()?.read(|db| db.walk_audit(add))?;
    Ok(chain.finish())
}

/// A check that is under way.
pub struct Chain<'a> {
    anchors: &'a [Head],
    so_far: Verification,
}

impl<'a> Chain<'a> {
    pub fn new(anchors: &'a [Head]) -> Self {
        Self { anchors, so_far: Verification::default() }
    }

    /// Takes the next line of an export. It fails only on a record from a newer catgate.
    pub fn add_exported(&mut self, line: &str) -> Result<()> {
        let (record, hash) = split(line.trim()).unwrap_or_default();
        if self.so_far.fault.is_some() { Ok(()) } else { self.add(&record, hash) }
    }

    fn add(&mut self, record: &str, stated_hash: &str) -> Result<()> {
        #[derive(Deserialize)]
        struct Link {
            v: u32,
            seq: i64,
            prev: String,
        }
        let next = Head { seq: self.so_far.head.seq + 1, hash: hash(record) };
        let fault = match serde_json::from_str::<Link>(record) {
            Err(_) => "is not a record as catgate writes them",
            Ok(_) if next.hash != stated_hash => "was changed: it does not match its hash",
            Ok(Link { v, .. }) if v > VERSION => {
                return Err(Error::new(format!("record {} is version {v}, from a newer catgate", next.seq)));
            }
            Ok(link) if link.seq != next.seq => "is missing, or out of its place",
            Ok(link) if link.prev != self.so_far.head.hash => "does not follow from the one before it",
            Ok(_) if self.anchors.iter().any(|anchor| anchor.seq == next.seq && *anchor != next) => {
                "differs from the head that was kept: the trail was rewritten"
            }
            Ok(_) => {
                self.so_far.head = next;
                return Ok(());
            }
        };
        self.so_far.fault = Some(format!("record {} {fault}", next.seq));
        Ok(())
    }

    pub fn finish(self) -> Verification {
        let Verification { head, fault } = self.so_far;
        let furthest = self.anchors.iter().map(|anchor| anchor.seq).max().filter(|&seq| seq > head.seq);
        let cut = furthest.map(|seq| format!("the trail ends at record {}, and once reached {seq}", head.seq));
        Verification { head, fault: fault.or(cut) }
    }
}

/// The head in a file beside the database, which shows a database that was cut short or put back from a backup.
pub(crate) struct SavedHead(PathBuf);

#[derive(Serialize, Deserialize)]
struct Saved {
    v: u32,
    head: String,
}

impl SavedHead {
    pub fn of(home: &Home) -> Self {
        Self(home.file("audit-head.json"))
    }

    fn read(&self) -> Result<Option<Head>> {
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
        let (held, newest) =
            database.read(|db| Ok((db.audit_hash(saved.seq)?.unwrap_or(Head::default().hash), db.audit_head()?)))?;
        if held != saved.hash {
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
