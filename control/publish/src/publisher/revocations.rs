//! Publishing the journal: changed shards and then the head, and never over anything newer.

use catgate_control::revocation::{HEAD_ENTRY, Head, Revocations};
use catgate_control::{Error, Result, time};
use catgate_core::config::Fallback;

use super::state::{Publisher, View, sent, write};
use crate::Event;
use crate::clock::SECOND;
use crate::failure::Attempt;
use crate::ledger::{Digest, Ledger, Writer};
use crate::store::Change;

const RECOVER: &str = "publish from where the journal is up to date, or restore it; \
    `--force revocations` publishes this one, and lifts each revocation that it lacks";

impl Publisher {
    /// Gives the view back if it wrote nothing. A run that `is_last` makes the head as fresh as it can be.
    pub(crate) fn publish_revocations(&mut self, view: View, is_last: bool) -> Attempt<Option<View>> {
        // After the store was read, so that a publisher that shares this journal can never seem ahead of it.
        self.journal.refresh(&self.source.feed);
        let (now, feed) = (self.clock.now() / SECOND, &self.source.feed);
        let (revocations, built) = self.journal.at(now);
        let (mut ledger, stored) = (view.ledger.clone(), view.found.head.as_deref());
        // A journal that is at fault vouches for no new stamp. But news that its spare has saved must still go out.
        let soundness = revocations.check();
        if !revocations.is_whole() || revocations.sequence() <= sequence_of(stored) {
            revocations.check()?;
        }
        match self.force.revocations {
            true => ledger.shards.clear(),
            false => check_order(revocations, &ledger, stored).map_err(|error| error.context(feed.file.display()))?,
        }

        let held = stored.and_then(|head| Head::read(head.as_bytes())).map(|head| head.fresh_until);
        let is_same = held.is_some_and(|fresh_until| stored == Some(&built.snapshot.head(fresh_until)));
        let max_age = feed.max_age.map(i64::from);
        // Stamped anew after a third of its life, which leaves the rest for retries and for the store's own delay.
        let is_fresh = match (held.flatten(), max_age) {
            (Some(fresh_until), Some(max_age)) => {
                !is_last && fresh_until.saturating_sub(now) > max_age * 2 / 3 && fresh_until <= now + max_age
            }
            (fresh_until, max_age) => fresh_until == max_age,
        };
        let data = built.shards.missing_from(&ledger.shards);
        let is_news = !is_same || !data.is_empty();
        let (sequence, fresh_until) = (built.snapshot.sequence, max_age.map(|max_age| now + max_age));
        let summary = format!("revocations: at sequence {sequence}{}", sent(data.len(), "shard"));
        if is_fresh && !is_news && view.writer == Writer::Publisher {
            if is_last {
                (self.report)(Event::Done(summary));
            }
            return Ok(Some(view));
        }

        let head = built.snapshot.head(fresh_until);
        (ledger.sequence, ledger.last_change) = (sequence, change_at(revocations, sequence));
        (ledger.shards, ledger.marks.head) = (built.shards.digests.clone(), Some(Digest::of(&head)));
        // An old stamp would refuse a viewer under `deny`, and a shard that is new to the head must not be missed.
        let may_lag = feed.on_stale == Fallback::Allow && view.ledger.shards.keys().eq(ledger.shards.keys());
        let change = Change { data, head: Some(&head), ledger, may_lag, ..Change::default() };
        write(&mut *self.store, &mut self.doubt, &*self.clock, &view, &change)?;
        self.force.revocations = false;
        self.health.note_head(Some((sequence, fresh_until)));
        if view.writer == Writer::Other {
            self.warn("something other than `catgate publish` wrote to the store, so everything is sent again");
        }
        if is_news || is_last {
            (self.report)(Event::Done(summary));
        }
        if let Some(fresh_until) = fresh_until.filter(|_| is_last) {
            let then = match feed.on_stale {
                Fallback::Deny => "REFUSES EVERY VIEWER",
                Fallback::Allow => "still enforces them, and logs `revocations_stale`",
            };
            let time = time::show(fresh_until);
            self.warn(format!(
                "the revocations go stale at {time}, and then the edge {then}; --watch keeps them fresh"
            ));
        }
        Ok(soundness.map(|()| None)?)
    }
}

fn check_order(revocations: &Revocations, ledger: &Ledger, stored: Option<&str>) -> Result<()> {
    let version = |head: &str| head.strip_prefix(HEAD_ENTRY)?.split_ascii_whitespace().next()?.parse::<u32>().ok();
    let head = stored.and_then(|head| Head::read(head.as_bytes()));
    // A head that is merely damaged is best replaced, and the ledger still has its sequence.
    if head.is_none() && stored.and_then(version).is_some_and(|version| version > 1) {
        return Err(Error::new("the store's revocations are from a newer catgate").help("upgrade catgate"));
    }
    let (ours, theirs) = (revocations.sequence(), sequence_of(stored).max(ledger.sequence));
    if ours < theirs {
        return Err(Error::new(format!("it ends at sequence {ours}, and the store already has {theirs}")).help(RECOVER));
    }
    // A change that has lapsed may have left the journal.
    match change_at(revocations, ledger.sequence).zip(ledger.last_change.as_ref()) {
        Some((ours, theirs)) if ours != *theirs => {
            let message =
                format!("its change {} is not the store's, so the store follows another journal", ledger.sequence);
            Err(Error::new(message).help(RECOVER))
        }
        _ => Ok(()),
    }
}

fn sequence_of(stored: Option<&str>) -> u64 {
    stored.and_then(|head| Head::read(head.as_bytes())).map_or(0, |head| head.sequence)
}

fn change_at(revocations: &Revocations, sequence: u64) -> Option<Digest> {
    let change =
        revocations.changes_after(sequence.checked_sub(1)?).first().filter(|change| change.sequence == sequence)?;
    Some(Digest::of(&serde_json::json!([change.at, change.kind, change.id, change.undo]).to_string()))
}
