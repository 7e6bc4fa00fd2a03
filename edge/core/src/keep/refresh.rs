//! Bringing copies up to date: from the location's cache if it can, and otherwise from the store, in one round trip.

use super::shelf;
use super::terms::{self, Answer, Class, HOLD, PATIENCE, PATIENCE_WITHOUT_COPY, PAUSE};
use crate::base::host::Host;
use crate::base::memory::{Kept, Memory};

/// How long a note of a failure is of any use.
const NOTE_MS: i64 = 60_000;

/// What a request has learnt from the revocations' head.
#[derive(Clone, Copy, Default)]
pub(super) struct Feed {
    /// `None` unless the head is current.
    pub changed_ms: Option<i64>,
    pub reshaped_ms: i64,
    /// The head stands for the whole store, so that an outage is probed through one entry and not through thousands.
    pub is_down: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Current,
    /// The store has lost the entry, or damaged it.
    Lost,
    /// The store failed, or was left alone because it had just failed.
    Down,
}

/// An entry, as far as one request could learn it.
#[derive(Clone)]
pub(super) struct Entry {
    pub class: Class,
    pub key: String,
    pub kept: Option<Kept>,
    pub standing: Standing,
}

pub(super) struct Refresh<'a, H> {
    pub host: &'a H,
    pub memory: &'a Memory,
    pub feed: Feed,
    pub now_ms: i64,
}

impl<H: Host> Refresh<'_, H> {
    pub async fn run(&self, entries: &mut [Entry]) {
        self.recall(entries).await;
        let mut due = Vec::new();
        for entry in entries {
            if entry.kept.as_ref().is_some_and(|kept| entry.class.is_current(kept, self.feed.changed_ms, self.now_ms)) {
                entry.standing = Standing::Current;
            // Without its rights a viewer is refused, so those are always worth a try.
            } else if !self.feed.is_down || (entry.class == Class::Rights && entry.kept.is_none()) {
                due.push(entry);
            }
        }
        let due = self.claim(due).await;
        if due.is_empty() {
            return;
        }
        let keys: Vec<_> = due.iter().map(|(entry, _)| entry.key.as_str()).collect();
        // A store that is only slow must get a revocation through in the end.
        let can_hurry = due.iter().all(|(entry, had_failed)| entry.kept.is_some() && !had_failed);
        let patience = if can_hurry { PATIENCE } else { PATIENCE_WITHOUT_COPY };
        let answers = self.host.data_at_once(&keys, patience).await;
        for ((entry, had_failed), answer) in due.into_iter().zip(answers) {
            if answer.is_err() != had_failed {
                self.note(&entry.key, answer.is_err()).await;
            }
            // Another request of this instance may have read it meanwhile.
            let latest = self.memory.get(&entry.key).filter(|kept| terms::is_usable(kept, self.now_ms));
            entry.kept = latest.or(entry.kept.take());
            if let Ok(value) = answer {
                self.take_in(entry, Kept::new(value, self.now_ms)).await;
            }
        }
    }

    /// Gives each entry the better of the two tiers' copies.
    pub async fn recall(&self, entries: &mut [Entry]) {
        let keys: Vec<_> = entries.iter().map(|entry| entry.key.as_str()).collect();
        let shelved: Vec<_> = shelf::take(self.host, &keys).await.take(keys.len()).collect();
        for (entry, theirs) in entries.iter_mut().zip(shelved) {
            let ours = self.memory.get(&entry.key);
            let is_better = |theirs: &Kept| {
                ours.as_ref().is_none_or(|ours| {
                    theirs.read_ms > ours.read_ms && entry.class.compare(theirs, ours, self.now_ms) == Answer::Newer
                })
            };
            let better = theirs.filter(is_better).inspect(|theirs| self.memory.put(&entry.key, theirs.clone()));
            entry.kept = better.or(ours).filter(|kept| terms::is_usable(kept, self.now_ms));
        }
    }

    /// The entries that have not just failed, each with whether its last read did. For those it renews the note first,
    /// so that other requests do not wait on the store too.
    async fn claim<'e>(&self, mut due: Vec<&'e mut Entry>) -> Vec<(&'e mut Entry, bool)> {
        let failed_within = |note: &Option<Kept>, period| {
            note.as_ref().is_some_and(|note| note.value.is_none() && terms::is_within(note, period, self.now_ms))
        };
        due.retain(|entry| !failed_within(&self.memory.get(&note_key(&entry.key)), PAUSE));
        let keys: Vec<_> = due.iter().map(|entry| note_key(&entry.key)).collect();
        let keys: Vec<_> = keys.iter().map(String::as_str).collect();
        let mut claimed = Vec::new();
        for ((entry, key), theirs) in due.into_iter().zip(&keys).zip(shelf::take(self.host, &keys).await) {
            let note = self.memory.get(key).into_iter().chain(theirs).max_by_key(|note| note.read_ms);
            if failed_within(&note, PAUSE) {
                continue;
            }
            let had_failed = failed_within(&note, NOTE_MS);
            if had_failed {
                self.note(&entry.key, true).await;
            }
            claimed.push((entry, had_failed));
        }
        claimed
    }

    /// A note lies beside the copy and not in it, so that a failure never writes an old copy over a new one.
    async fn note(&self, key: &str, has_failed: bool) {
        let note = Kept::new((!has_failed).then(Vec::new), self.now_ms);
        shelf::put(self.host, self.memory, &note_key(key), &note, NOTE_MS).await;
    }

    async fn take_in(&self, entry: &mut Entry, mut answer: Kept) {
        entry.standing = Standing::Current;
        if let Some(kept) = &entry.kept {
            match entry.class.compare(&answer, kept, self.now_ms) {
                Answer::Worse => return entry.standing = Standing::Lost,
                Answer::Older => answer.value.clone_from(&kept.value),
                // This read was overtaken by a later one.
                Answer::Newer if (1..=NOTE_MS).contains(&kept.read_ms.saturating_sub(self.now_ms)) => {
                    return entry.kept = Some(answer);
                }
                Answer::Newer => {}
            }
            self.follow_head(&mut answer, kept).await;
        }
        shelf::put(self.host, self.memory, &entry.key, &answer, HOLD).await;
        entry.kept = Some(answer);
    }

    /// Carries a head's history over, and saves what it listed itself before that moves to shards.
    async fn follow_head(&self, answer: &mut Kept, kept: &Kept) {
        let Some((new, old)) = terms::head(answer).zip(terms::head(kept)) else { return };
        let (is_reshaped, has_moved) = (!new.is_shaped_like(&old), new.sequence != old.sequence);
        for key in old.places_left_by(&new) {
            shelf::put(self.host, self.memory, &key, kept, HOLD).await;
        }
        answer.reshaped_ms = if is_reshaped { self.now_ms } else { kept.reshaped_ms };
        if !is_reshaped && !has_moved {
            answer.changed_ms = kept.changed_ms.min(self.now_ms);
        }
    }
}

fn note_key(key: &str) -> String {
    ["failed_", key].concat()
}
