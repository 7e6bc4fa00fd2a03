//! For how long each kind of copy is good, and which answer may replace it. All times are milliseconds.

use std::time::Duration;

use crate::base::memory::Kept;
use crate::config::revocations::Head;

/// How far ahead the clock of another machine at the location may be.
const SKEW: i64 = 1000;
/// With `SKEW`, the ten seconds that keeping may add to a revocation's delay.
const BRIEF: i64 = 9000;
const RIGHTS: i64 = 60_000;
/// How long after a head the shards that go with it may still be on their way.
const SETTLING: i64 = 120_000;
/// Even a settled shard is read again, in case the store was later still.
const SETTLED: i64 = 300_000;
/// How long a last good copy outlives the store.
pub(super) const HOLD: i64 = 3 * 3_600_000;
/// How long an entry is left alone after a failed read. It outlasts `PATIENCE`, so one request at a time waits.
pub(super) const PAUSE: i64 = 3000;
pub(super) const PATIENCE: Duration = Duration::from_secs(2);
/// With nothing to fall back on, a slow answer is better than none.
pub(super) const PATIENCE_WITHOUT_COPY: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Class {
    /// Or a part of it.
    Bundle,
    /// Of the revocations.
    Head,
    /// Of the revocations.
    Shard,
    Rights,
}

/// What an answer is, beside the copy that is already kept.
#[derive(PartialEq)]
pub(super) enum Answer {
    Newer,
    /// From a replica that lags.
    Older,
    /// Lost or damaged, where the copy is sound.
    Worse,
}

pub(super) fn is_within(kept: &Kept, lifetime: i64, now_ms: i64) -> bool {
    (-SKEW..lifetime).contains(&kept.age(now_ms))
}

pub(super) fn is_usable(kept: &Kept, now_ms: i64) -> bool {
    kept.age(now_ms) < HOLD
}

/// Whether an entry is whole. Whoever reads it checks the rest.
pub(super) fn is_sound(kept: &Kept) -> bool {
    kept.bytes().is_some_and(|bytes| bytes.trim_ascii_end().ends_with(b"\nend"))
}

impl Class {
    /// Whether a copy may stand in for the store. `head_changed_ms` is `None` unless the head is itself current.
    pub(super) fn is_current(self, kept: &Kept, head_changed_ms: Option<i64>, now_ms: i64) -> bool {
        let is_settled = |changed_ms: i64| kept.read_ms.saturating_sub(changed_ms) >= SETTLING;
        let lifetime = match self {
            // Nobody can play without it, so there is nothing to save.
            Self::Bundle if kept.value.is_none() => return false,
            Self::Shard if head_changed_ms.is_some_and(is_settled) && is_sound(kept) => SETTLED,
            Self::Rights if is_sound(kept) => RIGHTS,
            _ => BRIEF,
        };
        is_within(kept, lifetime, now_ms)
    }

    pub(super) fn compare(self, answer: &Kept, kept: &Kept, now_ms: i64) -> Answer {
        // Removing or breaking the bundle closes the edge, as it does where nothing is kept.
        if self == Self::Bundle || !is_usable(kept, now_ms) {
            return Answer::Newer;
        }
        match (head(answer), head(kept)) {
            (Some(new), Some(old)) if is_behind(&new, &old, now_ms.saturating_sub(kept.changed_ms)) => Answer::Older,
            (None, Some(_)) => Answer::Worse,
            _ if is_sound(kept) && !is_sound(answer) => Answer::Worse,
            _ => Answer::Newer,
        }
    }
}

pub(super) fn head(kept: &Kept) -> Option<Head<'_>> {
    Head::read(kept.bytes()?)
}

/// An operator may force a lower sequence. That shows by a later stamp or, with no stamps, by its staying.
fn is_behind(new: &Head, old: &Head, known_for: i64) -> bool {
    match new.fresh_until.zip(old.fresh_until) {
        Some((stamp, kept)) => {
            new.sequence <= old.sequence && stamp <= kept && (new.sequence, stamp) != (old.sequence, kept)
        }
        None => new.sequence < old.sequence && known_for < SETTLING,
    }
}
