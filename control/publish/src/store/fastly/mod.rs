//! Fastly's KV Store, Config Store and Secret Store, through its management API.

mod api;
mod budget;
mod calls;
mod read;
mod writing;

use std::sync::Arc;

use catgate_control::Result;
use catgate_control::release::is_bundle_entry;
use catgate_core::revocation::HEAD_ENTRY;

use self::api::Api;
pub use self::read::FastlyStores;
use self::read::Read;
use self::writing::Writing;
use super::interface::PATIENCE;
use super::{Change, Found, Pace, Store};
use crate::clock::{Clock, SECOND};
use crate::credential::Credential;
use crate::failure::{Attempt, Failure};
use crate::ledger::LEDGER_ENTRY;

/// Longer than a release usually takes to arrive, since the edge can fall back by only one.
const BETWEEN_RELEASES: i64 = 40 * SECOND;

pub(super) struct Fastly {
    api: Api,
    holder: String,
    names: FastlyStores,
    last_read: Option<Read>,
    /// Kept only while calls succeed, since a store that is made again has a new id.
    ids: Option<FastlyStores>,
}

impl Fastly {
    pub fn new(
        url: &str,
        token: Credential,
        names: FastlyStores,
        holder: &str,
        clock: &Arc<dyn Clock>,
    ) -> Result<Self> {
        Ok(Self {
            api: Api::new(url, token, Arc::clone(clock))?,
            holder: holder.into(),
            names,
            last_read: None,
            ids: None,
        })
    }

    fn look_up_ids(&mut self) -> Attempt<FastlyStores> {
        Ok(FastlyStores {
            kv: self.api.store_id("kv", &self.names.kv)?,
            config: self.api.store_id("config", &self.names.config)?,
            secret: self.api.store_id("secret", &self.names.secret)?,
        })
    }
}

impl Store for Fastly {
    fn read(&mut self) -> Attempt<Found> {
        let ids = self.ids.take().map_or_else(|| self.look_up_ids(), Ok)?;
        // The ledger first: a publisher that changes the rest after this changes it too, and so makes our claim fail.
        let (ledger, head) = (self.api.item(&ids.kv, LEDGER_ENTRY)?, self.api.item(&ids.kv, HEAD_ENTRY)?);
        let generations = [&ledger, &head].map(|item| item.as_ref().map(|item| item.generation));
        let found = Found {
            name: format!("fastly {}", ids.kv),
            ledger: ledger.map(|item| item.value),
            head: head.map(|item| item.value),
            config: self.api.config(&ids.config)?.into_iter().filter(|(key, _)| is_bundle_entry(key)).collect(),
        };
        let [ledger, head] = generations;
        self.last_read = Some(Read { ids: ids.clone(), at: self.api.clock.now(), marks: found.marks(), ledger, head });
        self.ids = Some(ids);
        Ok(found)
    }

    fn entry(&mut self, key: &str) -> Attempt<Option<String>> {
        let read = self.last_read.as_ref().ok_or_else(Failure::overtaken)?;
        Ok(self.api.item(&read.ids.kv, key)?.map(|item| item.value))
    }

    fn write(&mut self, change: &Change) -> Attempt<()> {
        let read = self.last_read.take().ok_or_else(Failure::overtaken)?;
        Writing::new(&mut self.api, &self.holder, &read, change).run().inspect_err(|_| self.ids = None)
    }

    fn pace(&self) -> Pace {
        Pace {
            next_round: self.api.budget.next_round(),
            paused_until: self.api.budget.paused_until,
            next_release: self.api.budget.config_writes.has(1),
            between_releases: BETWEEN_RELEASES,
            between_looks: 15 * SECOND,
            settles_in: Some(60 * SECOND),
            patience: PATIENCE,
        }
    }

    fn config_value_bytes(&self) -> usize {
        8000
    }
}
