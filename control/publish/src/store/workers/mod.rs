//! A Worker's KV namespace and its secret, through Cloudflare's API.

mod api;
mod record;
mod turn;
mod writing;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use catgate_control::Result;
use catgate_control::files::Lock;

use self::api::Api;
pub use self::api::Worker;
use self::record::{ARRIVAL, Record};
use self::turn::TURN_ENTRY;
use self::writing::{Read, Writing};
use super::interface::{Change, Found, Pace, Store};
use crate::clock::{Clock, SECOND};
use crate::credential::Credential;
use crate::failure::{Attempt, Failure};
use crate::ledger::{Digest, Ledger};
use crate::memory::store_folder;

pub(super) struct Workers {
    api: Api,
    policy: PathBuf,
    holder: String,
    last_read: Option<Read>,
    /// Kept only while reads succeed, since a Worker that is deployed afresh has a new one.
    namespace: Option<String>,
}

impl Workers {
    pub fn new(
        url: &str,
        token: Credential,
        worker: Worker,
        policy: &Path,
        holder: &str,
        clock: &Arc<dyn Clock>,
    ) -> Result<Self> {
        let api = Api::new(url, token, worker, Arc::clone(clock))?;
        Ok(Self { api, policy: policy.into(), holder: holder.into(), last_read: None, namespace: None })
    }

    /// The folder's record, which one process has at a time.
    fn record(&self, namespace: &str) -> Attempt<(Record, Lock)> {
        let (folder, now) = (store_folder(&self.policy, &name(namespace))?, self.api.clock.now());
        let lock = Lock::take(&folder.join("writes.lock"))?
            .ok_or_else(|| Failure::wait(now + SECOND, "another publisher in this folder is using the store"))?;
        Ok((Record::open(&folder, &self.holder, now)?, lock))
    }

    /// The last read, unless another process of this folder has written since.
    fn unchanged_read(&mut self) -> Attempt<(Read, Lock)> {
        let read = self.last_read.take().ok_or_else(Failure::overtaken)?;
        let (record, lock) = self.record(&read.namespace)?;
        (record.serial == read.record.serial).then_some((read, lock)).ok_or_else(Failure::overtaken)
    }

    /// The ledger less its shards, if something else has written them. Our next stamp can hide its head from every read.
    fn doubted(&mut self, namespace: &str, record: &Record, ledger: Option<&str>) -> Attempt<Option<String>> {
        let witness = record.witness.as_ref().filter(|key| record.on_its_way(key).is_none());
        let ledger = ledger.and_then(|ledger| serde_json::from_str::<Ledger>(ledger).ok());
        let Some((key, mut ledger)) = witness.zip(ledger).filter(|(key, ledger)| ledger.shards.contains_key(*key))
        else {
            return Ok(None);
        };
        if self.api.value(namespace, key)?.map(|value| Digest::of(&value)).as_ref() == ledger.shards.get(key) {
            return Ok(None);
        }
        (ledger.shards, ledger.rights) = Default::default();
        Ok(Some(ledger.to_json()))
    }
}

impl Store for Workers {
    fn read(&mut self) -> Attempt<Found> {
        let namespace = self.namespace.take().map_or_else(|| self.api.namespace(), Ok)?;
        let (at, mut held) = (self.api.clock.now(), BTreeMap::new());
        let (record, _lock) = self.record(&namespace)?;
        for key in [TURN_ENTRY].into_iter().chain(Found::ENTRIES) {
            held.extend(record.correct(key, self.api.value(&namespace, key)?).map(|value| (key, value)));
        }
        let mut found = Found::from_entries(name(&namespace), Found::ENTRIES.map(|key| held.get(key).cloned()));
        let read = Read { namespace, at, record, held, marks: found.marks() };
        if read.is_in_turn() {
            found.ledger = self.doubted(&read.namespace, &read.record, found.ledger.as_deref())?.or(found.ledger);
        }
        (self.namespace, self.last_read) = (Some(read.namespace.clone()), Some(read));
        Ok(found)
    }

    fn entry(&mut self, key: &str) -> Attempt<Option<String>> {
        let read = self.last_read.as_ref().ok_or_else(Failure::overtaken)?;
        match read.record.on_its_way(key) {
            Some(value) => Ok(Some(value.clone())),
            None => self.api.value(&read.namespace, key),
        }
    }

    fn reserve(&mut self) -> Attempt<()> {
        if self.last_read.as_ref().is_some_and(Read::is_in_turn) {
            return Ok(());
        }
        let (read, _lock) = self.unchanged_read()?;
        Writing::new(&mut self.api, read, &Change::default()).take_turn()?;
        Err(Failure::wait(self.api.clock.now(), "this folder is the store's first publisher"))
    }

    fn write(&mut self, change: &Change) -> Attempt<()> {
        let (read, _lock) = self.unchanged_read()?;
        Writing::new(&mut self.api, read, change).run()
    }

    fn pace(&self) -> Pace {
        Pace {
            next_round: self.api.next_round(),
            paused_until: self.api.paused_until,
            next_release: 0,
            between_releases: ARRIVAL,
            between_looks: 15 * SECOND,
            settles_in: Some(60 * SECOND),
            // Another folder's turn, the handover, and then the wait for new shards.
            patience: 600 * SECOND,
        }
    }
}

fn name(namespace: &str) -> String {
    format!("workers {namespace}")
}
