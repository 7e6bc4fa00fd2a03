//! Which folder may write. Workers KV has no conditional write, so folders take turns by time alone.
//!
//! A folder puts its name in one entry, and waits until the folder before it must have seen that, has stopped, and its
//! last writes can be read. If the entry still has its name by then, the turn is its own, until another asks for it.

use serde::{Deserialize, Serialize};

use crate::clock::SECOND;

/// The key-value entry. No edge reads it.
pub(super) const TURN_ENTRY: &str = "publisher";

/// A call starts only this soon after a read has shown that the turn is still ours.
pub(super) const TRUSTED_FOR: i64 = 5 * SECOND;
/// Two minutes of cached reads, and a last call by the folder before, with some to spare for clocks that differ.
const HANDOVER: i64 = 150 * SECOND;
/// Time enough to stage shards and then name them, so that two busy folders both get on.
const SHORTEST_TURN: i64 = 90 * SECOND;
const VERSION: u32 = 1;

/// A stored format.
#[derive(Serialize, Deserialize)]
struct Turn {
    v: u32,
    folder: String,
    starts: i64,
}

#[derive(PartialEq)]
pub(super) enum Standing {
    Ours,
    OursFrom(i64),
    TheirsUntil(i64),
    Open,
}

impl Standing {
    pub fn of(entry: Option<&str>, folder: &str, now: i64) -> Self {
        let turn = entry.and_then(|entry| serde_json::from_str::<Turn>(entry).ok());
        // A start that is too far ahead came from a wrong clock, and must not block anyone.
        match turn.filter(|turn| turn.starts < now + 2 * HANDOVER) {
            Some(turn) if turn.folder == folder && turn.starts <= now => Self::Ours,
            Some(turn) if turn.folder == folder => Self::OursFrom(turn.starts),
            Some(turn) if now < turn.starts + SHORTEST_TURN => Self::TheirsUntil(turn.starts + SHORTEST_TURN),
            _ => Self::Open,
        }
    }
}

/// The entry that asks for the turn. The first folder to publish to a store has no one to wait for.
pub(super) fn request(folder: &str, is_first: bool, now: i64) -> String {
    let turn = Turn { v: VERSION, folder: folder.into(), starts: if is_first { now } else { now + HANDOVER } };
    serde_json::to_string(&turn).unwrap_or_default()
}
