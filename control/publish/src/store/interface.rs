//! What every store offers.

use std::collections::BTreeMap;

use catgate_core::BUNDLE_ENTRY;
use catgate_core::revocation::HEAD_ENTRY;

use crate::clock::SECOND;
use crate::failure::Attempt;
use crate::ledger::{Digest, LEDGER_ENTRY, Ledger, Marks};

pub(super) const PATIENCE: i64 = 120 * SECOND;

pub(crate) trait Store: Send {
    fn read(&mut self) -> Attempt<Found>;

    /// One more key-value entry, after a read.
    fn entry(&mut self, key: &str) -> Attempt<Option<String>>;

    /// Fails until the last read is one to act on. Before that, its entries may be of different ages.
    fn reserve(&mut self) -> Attempt<()> {
        Ok(())
    }

    /// Fails if the store has changed since the last read.
    fn write(&mut self, change: &Change) -> Attempt<()>;

    fn pace(&self) -> Pace {
        Pace {
            next_round: 0,
            paused_until: 0,
            next_release: 0,
            between_releases: 0,
            between_looks: 2 * SECOND,
            settles_in: None,
            patience: PATIENCE,
        }
    }

    /// The most that the `bundle` entry, or a part, can hold.
    fn config_value_bytes(&self) -> usize {
        usize::MAX
    }
}

/// What a store's rate limits allow.
pub(crate) struct Pace {
    /// When there is room for both jobs.
    pub next_round: i64,
    /// The store has asked for no calls until then.
    pub paused_until: i64,
    pub next_release: i64,
    pub between_releases: i64,
    /// How often to see whether something else has written.
    pub between_looks: i64,
    /// Without transactions: how long after it seems to have ended a write might still land.
    pub settles_in: Option<i64>,
    /// The most that a single run waits, for each job.
    pub patience: i64,
}

/// What a store says of itself.
pub(crate) struct Found {
    /// Tells this store from every other, and holds no secret.
    pub name: String,
    pub ledger: Option<String>,
    pub head: Option<String>,
    /// The `bundle` entry, and any parts.
    pub config: BTreeMap<String, String>,
}

impl Found {
    /// What to read from a store that keeps everything in one place.
    pub(super) const ENTRIES: [&str; 3] = [LEDGER_ENTRY, HEAD_ENTRY, BUNDLE_ENTRY];

    pub(super) fn from_entries(name: String, [ledger, head, bundle]: [Option<String>; 3]) -> Self {
        Self { name, ledger, head, config: bundle.map(|bundle| (BUNDLE_ENTRY.into(), bundle)).into_iter().collect() }
    }

    pub fn marks(&self) -> Marks {
        Marks { head: self.head.as_deref().map(Digest::of), bundle: config_digest(&self.config) }
    }
}

pub(crate) fn config_digest(config: &BTreeMap<String, String>) -> Option<Digest> {
    (!config.is_empty()).then(|| Digest::of(&serde_json::json!(config).to_string()))
}

/// One write, in the order in which it must arrive: nothing comes before what it names.
#[derive(Default)]
pub(crate) struct Change<'a> {
    pub data: Vec<(&'a str, &'a str)>,
    pub head: Option<&'a str>,
    pub secrets: Option<&'a str>,
    /// Parts, and then the `bundle` entry.
    pub config: Vec<(&'a str, &'a str)>,
    pub unnamed_parts: Vec<&'a str>,
    /// As it stands once all of the above is there.
    pub ledger: Ledger,
    /// An edge comes to no harm if it reads the old `data` and `head` once more.
    pub may_lag: bool,
}

impl Change<'_> {
    pub fn is_release(&self) -> bool {
        !self.config.is_empty() || !self.unnamed_parts.is_empty()
    }

    /// The ledger while these entries, and any secrets, are still to be sent.
    pub(super) fn ledger_without(&self, unsent: &[(&str, &str)]) -> Ledger {
        let mut ledger = self.ledger.clone();
        for (key, _) in unsent {
            ledger.shards.remove(*key);
            ledger.rights.remove(*key);
        }
        ledger.secrets.take_if(|_| self.secrets.is_some());
        ledger
    }

    /// For a store that keeps everything in one place, and so never has parts.
    pub(super) fn entries<'a>(&'a self, ledger: &'a str) -> Vec<(&'a str, &'a str)> {
        let last = self.head.map(|head| (HEAD_ENTRY, head)).into_iter().chain([(LEDGER_ENTRY, ledger)]);
        self.data.iter().chain(&self.config).copied().chain(last).collect()
    }
}
