//! One write to Workers KV, which delivers each key in its own time, and caches misses.
//!
//! So new shards are given time to arrive everywhere before the head or the bundle names them. The ledger goes first,
//! and lists nothing that is about to change, so that after a crash the next publisher sends those entries again.

use std::collections::BTreeMap;

use catgate_core::BUNDLE_ENTRY;
use catgate_core::revocation::HEAD_ENTRY;

use super::api::{Api, TIMEOUT};
use super::record::{ARRIVAL, Record};
use super::turn::{self, Standing, TRUSTED_FOR, TURN_ENTRY};
use crate::clock::SECOND;
use crate::failure::{Attempt, Failure};
use crate::ledger::{Claim, LEDGER_ENTRY, Marks};
use crate::store::Change;
use crate::store::bucket::batch_length;

/// What a write needs to know of the read before it.
pub(super) struct Read {
    pub namespace: String,
    /// When it began.
    pub at: i64,
    pub record: Record,
    /// Those of the turn, the ledger, the head and the bundle that exist.
    pub held: BTreeMap<&'static str, String>,
    pub marks: Marks,
}

impl Read {
    pub fn is_in_turn(&self) -> bool {
        self.standing(self.at) == Standing::Ours
    }

    fn standing(&self, time: i64) -> Standing {
        Standing::of(self.held.get(TURN_ENTRY).map(String::as_str), &self.record.folder, time)
    }
}

pub(super) struct Writing<'a> {
    api: &'a mut Api,
    read: Read,
    change: &'a Change<'a>,
    /// The latest that the ledger may have been written.
    touched_at: i64,
    turn_seen_at: i64,
}

impl<'a> Writing<'a> {
    pub fn new(api: &'a mut Api, read: Read, change: &'a Change<'a>) -> Self {
        Self { touched_at: api.clock.now(), turn_seen_at: read.at, api, read, change }
    }

    pub fn run(mut self) -> Attempt<()> {
        let change = self.change;
        self.take_turn()?;
        if change.head.is_none() && self.read.at < self.read.record.unsure_until {
            return Err(Failure::wait(
                self.read.record.unsure_until,
                "no read shows yet whether the last bundle landed",
            ));
        }
        self.send_shards()?;
        let arrival = self.stage();
        let is_early = self.now() < arrival;
        if is_early || change.data.is_empty() {
            self.announce(&[])?;
        }
        if is_early {
            return Err(Failure::wait(
                arrival,
                "new shards take 75 seconds to reach every edge, before anything names them",
            ));
        }
        if let Some(head) = change.head {
            self.put(HEAD_ENTRY, head)?;
        }
        if let Some(secrets) = change.secrets {
            self.check_turn()?;
            self.api.put_secret(secrets)?;
        }
        let mut ledger = change.ledger.clone();
        if let Some(&(_, bundle)) = change.config.last() {
            self.read.record.unsure_until = self.now() + TIMEOUT + ARRIVAL;
            self.put(BUNDLE_ENTRY, bundle)?;
            (self.read.record.unsure_until, ledger.released_at) = (0, self.now());
        }
        self.put_ledger(&ledger.to_json())
    }

    pub fn take_turn(&mut self) -> Attempt<()> {
        let mut as_of = self.read.at;
        if self.read.standing(as_of) == Standing::Open {
            let is_first = [TURN_ENTRY, LEDGER_ENTRY].iter().all(|key| !self.read.held.contains_key(key));
            self.api.clock.sleep_until(self.touched_at + SECOND);
            self.read.record.begin_turn();
            as_of = self.now();
            self.put_noted(TURN_ENTRY, &turn::request(&self.read.record.folder, is_first, as_of))?;
        }
        match self.read.standing(as_of) {
            Standing::Ours => Ok(()),
            Standing::OursFrom(time) => {
                Err(Failure::wait(time, "another folder published last, and taking over from it takes 150 seconds"))
            }
            Standing::TheirsUntil(time) => Err(Failure::wait(time, "another publisher has just taken the store over")),
            Standing::Open => Err(Failure::overtaken()),
        }
    }

    fn check_turn(&mut self) -> Attempt<()> {
        if self.now() - self.turn_seen_at < TRUSTED_FOR {
            return Ok(());
        }
        self.turn_seen_at = self.now();
        let shown = self.api.value(&self.read.namespace, TURN_ENTRY)?;
        match self.read.record.correct(TURN_ENTRY, shown).as_ref() == self.read.held.get(TURN_ENTRY) {
            true => Ok(()),
            false => Err(Failure::overtaken()),
        }
    }

    fn send_shards(&mut self) -> Attempt<()> {
        let (ledger, mut unsent) = (&self.change.ledger, &self.change.data[..]);
        // After everything is sent again, the old witness is still the telling one.
        let is_kept = unsent.len() == ledger.shards.len()
            && self.read.record.witness.as_ref().is_some_and(|key| ledger.shards.contains_key(key));
        if let Some(&(key, _)) = unsent.first().filter(|_| self.change.head.is_some() && !is_kept) {
            self.read.record.witness = Some(key.into());
        }
        while !unsent.is_empty() {
            // For each batch, so that a long upload that fails goes on from where it was.
            self.announce(unsent)?;
            let (batch, rest) = unsent.split_at(batch_length(unsent));
            self.check_turn()?;
            self.api.put(&self.read.namespace, batch)?;
            let (now, witnesses) = (self.now(), [ledger.witness.clone(), self.read.record.witness.clone()]);
            for (key, value) in batch.iter().filter(|(key, _)| witnesses.iter().flatten().any(|witness| witness == key))
            {
                self.read.record.note_witness(key, value, now);
            }
            unsent = rest;
        }
        Ok(())
    }

    /// When the head or the bundle may go. The first of either has nothing to break.
    fn stage(&mut self) -> i64 {
        let (change, now) = (self.change, self.now());
        let (entry, shards) = match change.head {
            Some(_) => (HEAD_ENTRY, &change.ledger.shards),
            None => (BUNDLE_ENTRY, &change.ledger.rights),
        };
        let arrival = self.read.record.stage(entry, shards, !change.data.is_empty(), now);
        let may_name_others = self.read.held.get(entry).is_some_and(|held| match change.head {
            Some(head) => !shard_counts(head).eq(shard_counts(held)),
            None => change.is_release(),
        });
        if may_name_others { arrival } else { 0 }
    }

    /// Writes the ledger as it stands while `unsent`, and all that follows the shards, is still to come.
    fn announce(&mut self, unsent: &[(&str, &str)]) -> Attempt<()> {
        let mut ledger = self.change.ledger_without(unsent);
        if self.change.is_release() {
            ledger.released_at = self.now() + 2 * TIMEOUT;
        }
        // The turn keeps others out, so the claim serves only to tell our writes from a stranger's.
        ledger.claim =
            Some(Claim { holder: self.read.record.folder.clone(), until: 0, before: self.read.marks.clone() });
        self.put_ledger(&ledger.to_json())
    }

    /// A key takes one write a second. Every other write lies between two of the ledger's, so this spaces them too.
    fn put_ledger(&mut self, text: &str) -> Attempt<()> {
        self.api.clock.sleep_until(self.touched_at + SECOND);
        self.put(LEDGER_ENTRY, text)?;
        self.touched_at = self.now();
        Ok(())
    }

    fn put(&mut self, key: &'static str, value: &str) -> Attempt<()> {
        self.check_turn()?;
        self.put_noted(key, value)
    }

    /// A write that gets no answer counts as one that was not made, so that it is made again.
    fn put_noted(&mut self, key: &'static str, value: &str) -> Attempt<()> {
        let before = self.read.held.insert(key, value.into());
        self.read.record.assume(key, before.as_deref(), Some(value), self.api.clock.now() + TIMEOUT + ARRIVAL);
        self.read.record.save()?;
        self.api.put(&self.read.namespace, &[(key, value)])?;
        self.read.record.assume(key, Some(value), before.as_deref(), self.api.clock.now() + ARRIVAL);
        Ok(self.read.record.save()?)
    }

    fn now(&self) -> i64 {
        self.api.clock.now()
    }
}

/// The words of a head's first line that follow its sequence and its stamp.
fn shard_counts(head: &str) -> impl Iterator<Item = &str> {
    head.lines().next().unwrap_or_default().split(' ').skip(4)
}
