//! What this folder has lately written to a namespace. Cloudflare's own reads are cached, so they may not show it yet.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use catgate_control::files::{self, Access};
use catgate_control::{Error, Result, input};
use serde::{Deserialize, Serialize};

use crate::clock::SECOND;
use crate::ledger::Digest;

const VERSION: u32 = 1;

/// Until every reader has a write, even one that had cached a miss. Cloudflare says "up to 60 seconds or more".
pub(super) const ARRIVAL: i64 = 75 * SECOND;

/// A stored format, which the folder's processes share.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Record {
    #[serde(skip)]
    path: PathBuf,
    v: u32,
    /// Names this folder to others.
    pub folder: String,
    /// Counts the saves, so that a process can tell that another has written.
    pub serial: u64,
    /// The entries that every look reads.
    recent: BTreeMap<String, Recent>,
    /// Shards that are read as witnesses: the value, and when it will have arrived.
    on_their_way: BTreeMap<String, (String, i64)>,
    /// A revocation shard that the last change touched. An older list that is loaded by hand differs in it.
    pub witness: Option<String>,
    /// For the head and for the bundle: the names of its shards, and when all of them will have arrived.
    staged: BTreeMap<String, (Digest, i64)>,
    /// A write of the bundle got no answer, and until then no read can tell whether it landed.
    pub unsure_until: i64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Recent {
    value: Option<String>,
    /// What a read may show in its place, and until when. Anything else is someone else's write.
    stale: Vec<(Option<Digest>, i64)>,
}

impl Record {
    /// `name` becomes the folder's, if it has none yet.
    pub fn open(folder: &Path, name: &str, now: i64) -> Result<Self> {
        let path = folder.join("writes.json");
        if !path.exists() {
            return Ok(Self { path, v: VERSION, folder: name.into(), ..Self::default() });
        }
        let record = serde_json::from_str::<Self>(&input::read_text(&path)?).ok().filter(|record| record.v == VERSION);
        let mut record = record
            .ok_or_else(|| Error::file("read", &path, "it is damaged, or from a newer catgate").help("delete it"))?;
        record.recent.values_mut().for_each(|recent| recent.stale.retain(|&(_, until)| until > now));
        record.recent.retain(|_, recent| !recent.stale.is_empty());
        record.on_their_way.retain(|_, (_, until)| *until > now);
        Ok(Self { path, ..record })
    }

    pub fn save(&mut self) -> Result<()> {
        self.serial += 1;
        files::replace(&self.path, serde_json::to_string(self).unwrap_or_default(), Access::OwnerOnly)
    }

    /// What the entry holds, given what a read showed.
    pub fn correct(&self, key: &str, shown: Option<String>) -> Option<String> {
        let digest = shown.as_deref().map(Digest::of);
        let recent = self.recent.get(key).filter(|recent| recent.stale.iter().any(|(stale, _)| *stale == digest));
        recent.map_or(shown, |recent| recent.value.clone())
    }

    /// Takes the entry to hold `value`, even where a read shows `stale` before `until`.
    pub fn assume(&mut self, key: &str, value: Option<&str>, stale: Option<&str>, until: i64) {
        let recent = self.recent.entry(key.into()).or_default();
        recent.value = value.map(String::from);
        recent.stale.push((stale.map(Digest::of), until));
    }

    pub fn on_its_way(&self, key: &str) -> Option<&String> {
        self.on_their_way.get(key).map(|(value, _)| value)
    }

    pub fn note_witness(&mut self, key: &str, value: &str, now: i64) {
        self.on_their_way.insert(key.into(), (value.into(), now + ARRIVAL));
    }

    /// When every edge will have these shards, which are all in the store. Later changes to them do not put that off.
    pub fn stage(&mut self, entry: &str, shards: &BTreeMap<String, Digest>, were_sent: bool, now: i64) -> i64 {
        let names = Digest::of(&serde_json::json!(shards.keys().collect::<Vec<_>>()).to_string());
        let arrival = match self.staged.get(entry) {
            Some((staged, arrival)) if *staged == names => *arrival,
            // They are from before this folder's turn.
            None if !were_sent => 0,
            _ if shards.is_empty() => 0,
            _ => now + ARRIVAL,
        };
        self.staged.insert(entry.into(), (names, arrival));
        arrival
    }

    /// Forgets what another folder may have changed.
    pub fn begin_turn(&mut self) {
        (self.staged, self.witness) = Default::default();
    }
}
