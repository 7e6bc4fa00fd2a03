//! Staying inside Fastly's write limits: 1,000 an hour for a user, and 100 an hour for a Config Store.

use crate::clock::SECOND;
use crate::store::bucket::Bucket;

/// The calls of one usual write of revocations, and one of a policy.
const CALLS_IN_A_ROUND: i64 = 9;
/// With fewer calls than this left to the user, they are spread over the rest of the hour.
const SCARCE: i64 = 100;

pub(super) struct Budget {
    /// At most 860 an hour, which leaves some for people and deploys.
    pub writes: Bucket,
    /// At most 95 an hour.
    pub config_writes: Bucket,
    /// What Fastly's own count allows. It also knows of other programs, and of earlier runs.
    not_before: i64,
    /// What a refusal last asked for.
    pub paused_until: i64,
}

impl Budget {
    pub fn new() -> Self {
        Self {
            writes: Bucket::new(60, 4500),
            config_writes: Bucket::new(5, 40 * SECOND),
            not_before: 0,
            paused_until: 0,
        }
    }

    /// When a whole round can go without a pause, so that what it sends is fresh.
    pub fn next_round(&self) -> i64 {
        self.writes.has(CALLS_IN_A_ROUND).max(self.not_before).max(self.paused_until)
    }

    pub fn note(&mut self, remaining: i64, reset: i64, now: i64) {
        self.not_before = match remaining {
            SCARCE.. => 0,
            _ => now + (reset - now) / (remaining / CALLS_IN_A_ROUND).max(1),
        };
    }
}
