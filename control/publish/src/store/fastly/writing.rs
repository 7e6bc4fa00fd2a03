//! One write to Fastly, which has no transactions, and compare-and-swap only for single KV items.
//!
//! So a write first claims the ledger, by compare-and-swap. The claim keeps other publishers out for a while, and lists
//! nothing that is about to change, so that after a crash the next publisher sends those entries again.

use catgate_core::revocation::HEAD_ENTRY;

use super::api::{Api, TIMEOUT};
use super::read::Read;
use crate::clock::SECOND;
use crate::failure::{Attempt, Failure};
use crate::ledger::{Claim, LEDGER_ENTRY};
use crate::store::Change;
use crate::store::bucket::batch_length;

const SECRETS_ENTRY: &str = "secrets";
const CLAIM_LASTS: i64 = 30 * SECOND;
/// A call starts only with this much of the claim left: its own timeout, and some for clocks that differ.
const CLAIM_NEEDED: i64 = TIMEOUT + 5 * SECOND;

pub(super) struct Writing<'a> {
    api: &'a mut Api,
    holder: &'a str,
    change: &'a Change<'a>,
    read: &'a Read,
    unsent: &'a [(&'a str, &'a str)],
    /// The latest that the ledger may have been written.
    touched_at: i64,
    /// The ledger with our claim in it, and when that ends.
    claim: Option<(String, i64)>,
}

impl<'a> Writing<'a> {
    pub fn new(api: &'a mut Api, holder: &'a str, read: &'a Read, change: &'a Change<'a>) -> Self {
        Self { api, holder, change, read, unsent: &change.data, touched_at: read.at, claim: None }
    }

    pub fn run(mut self) -> Attempt<()> {
        let (change, read, ids) = (self.change, self.read, &self.read.ids);
        while !self.unsent.is_empty() {
            // A claim for each batch, so that a long upload that fails goes on from where it was.
            self.claim()?;
            let (batch, rest) = self.unsent.split_at(batch_length(self.unsent));
            // The witness is read back, and must then be as it was written. An edge may keep a shard of revocations for
            // minutes, so it must never be given an old one.
            let may_lag =
                |key: &str| change.may_lag && change.head.is_none() && change.ledger.witness.as_deref() != Some(key);
            self.claimed()?.put_batch(&ids.kv, batch, may_lag)?;
            self.unsent = rest;
        }
        if let Some(head) = change.head {
            self.claimed()?.swap(&ids.kv, HEAD_ENTRY, read.head, head, change.may_lag)?;
            if change.may_lag {
                // The API may be a reader like any other, whose first read is the stale one.
                self.api.item(&ids.kv, HEAD_ENTRY)?;
            }
        }
        if let Some(secrets) = change.secrets {
            self.claimed()?.put_secret(&ids.secret, SECRETS_ENTRY, secrets)?;
        }
        let mut ledger = change.ledger.clone();
        if change.is_release() {
            self.claimed()?.patch_config(&ids.config, &change.config, &change.unnamed_parts)?;
            ledger.released_at = self.api.clock.now();
        }
        self.put_ledger(&ledger.to_json())
    }

    fn claim(&mut self) -> Attempt<()> {
        let mut ledger = self.change.ledger_without(self.unsent);
        self.wait();
        let until = self.api.clock.now() + CLAIM_LASTS;
        if self.change.is_release() {
            ledger.released_at = until;
        }
        ledger.claim = Some(Claim { holder: self.holder.into(), until, before: self.read.marks.clone() });
        let text = ledger.to_json();
        self.put_ledger(&text)?;
        self.claim = Some((text, until));
        Ok(())
    }

    /// The API, for one call that will end before the claim does.
    fn claimed(&mut self) -> Attempt<&mut Api> {
        if !self.has_time() {
            self.claim()?;
        }
        match self.has_time() {
            true => Ok(self.api),
            false => Err(Failure::passing("Fastly is answering too slowly")),
        }
    }

    fn has_time(&self) -> bool {
        self.api.wait_for_turn();
        self.claim.as_ref().is_some_and(|(_, until)| until - self.api.clock.now() >= CLAIM_NEEDED)
    }

    /// A key takes one write a second. Every other write lies between two of the ledger's, so this spaces them too.
    fn wait(&self) {
        self.api.clock.sleep_until(self.touched_at + SECOND);
        self.api.wait_for_turn();
    }

    fn put_ledger(&mut self, text: &str) -> Attempt<()> {
        self.wait();
        let store = &self.read.ids.kv;
        let generation = match &self.claim {
            None => self.read.ledger,
            // A write does not say which generation it made.
            Some((ours, _)) => {
                let item = self.api.item(store, LEDGER_ENTRY)?.filter(|item| item.value == *ours);
                Some(item.ok_or_else(Failure::overtaken)?.generation)
            }
        };
        self.api.swap(store, LEDGER_ENTRY, generation, text, false)?;
        self.touched_at = self.api.clock.now();
        Ok(())
    }
}
