//! Territory rights as the edge stores them: titles spread by hash over small key-value entries.
//!
//! A shard is the line `rights 1`, a line for each title, and the line `end`. A title's line is its id as a JSON
//! string, a tab, and a JSON list of [`Window`]s. A title is wholly in one shard, so an update never shows half of one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::location::Location;
use crate::base::slot::slot_hash;

const FIRST_LINE: &str = "rights 1\n";
const LAST_LINE: &str = "end";
/// The number of shards is a power of this, so it seldom changes.
const GROWTH: u32 = 16;
const MOST_TITLES_PER_SHARD: usize = 64;

/// Names one catalogue's shards.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rights {
    set: String,
    shards: u32,
}

/// Territories in which a title may play for one stretch of time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Window {
    /// Separated by spaces. [`Self::WORLD`] is every country.
    #[serde(rename = "in")]
    pub territories: String,
    /// The first permitted second.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<i64>,
    /// The last permitted second.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to: Option<i64>,
}

impl Window {
    pub const WORLD: &str = "*";

    pub(crate) fn covers(&self, location: &Location) -> bool {
        self.territories.split(' ').any(|territory| territory == Self::WORLD || location.is_in(territory))
    }

    pub(crate) fn is_open(&self, now: i64) -> bool {
        self.from.is_none_or(|from| from <= now) && self.to.is_none_or(|to| now <= to)
    }
}

impl Rights {
    /// Shards a catalogue, and returns the entries to store. `name` must stay the same from one export to the next.
    pub fn shard(name: &str, titles: &[(String, Vec<Window>)]) -> (Self, Vec<(String, String)>) {
        let mut rights = Self { set: format!("{:08x}", slot_hash(name)), shards: 1 };
        while titles.len() > rights.shards as usize * MOST_TITLES_PER_SHARD {
            rights.shards *= GROWTH;
        }
        let mut shards = vec![String::from(FIRST_LINE); rights.shards as usize];
        for (title, windows) in titles {
            if let Some(shard) = shards.get_mut((slot_hash(title) % rights.shards) as usize) {
                shard.extend([line_start(title), serde_json::to_string(windows).unwrap_or_default(), "\n".into()]);
            }
        }
        let entries = shards
            .into_iter()
            .zip(0..)
            .map(|(shard, index)| (rights.key(rights.shards, index), shard + LAST_LINE))
            .collect();
        (rights, entries)
    }

    /// Whether a title is in the entries that [`Self::shard`] made, whatever its windows.
    pub fn lists(&self, title: &str, entries: &BTreeMap<String, String>) -> bool {
        let shard = entries.get(&self.key(self.shards, slot_hash(title) % self.shards));
        shard.is_some_and(|shard| matches!(windows_in(shard.as_bytes(), title), Some(Some(_))))
    }

    /// The entries that may hold a title. Just after a catalogue outgrows its shards, the new ones may be on their way.
    pub(crate) fn keys_of(&self, title: &str) -> impl Iterator<Item = String> {
        let counts = [self.shards, self.shards / GROWTH].into_iter().filter(|&shards| shards > 0);
        counts.map(move |shards| self.key(shards, slot_hash(title) % shards))
    }

    fn key(&self, shards: u32, index: u32) -> String {
        format!("rights_{}_{shards}_{index}", self.set)
    }
}

/// A title's windows, if it is listed. `None` for a damaged shard.
pub(crate) fn windows_in(shard: &[u8], title: &str) -> Option<Option<Vec<Window>>> {
    // The first line's break stays, so that every title follows one.
    let lines =
        std::str::from_utf8(shard).ok()?.strip_prefix(FIRST_LINE.trim_end())?.trim_end().strip_suffix(LAST_LINE)?;
    let start = ["\n", &line_start(title)].concat();
    let found = lines.starts_with('\n').then(|| lines.split_once(&start))?;
    found.map(|(_, rest)| serde_json::from_slice(rest.lines().next().unwrap_or_default().as_bytes())).transpose().ok()
}

fn line_start(title: &str) -> String {
    crate::base::text::json_string(title) + "\t"
}
