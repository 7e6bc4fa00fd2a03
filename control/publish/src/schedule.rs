//! When each job is next due, and how long it waits after a failure.

use catgate_control::random;

use crate::clock::SECOND;
use crate::failure::Retry;

const LONGEST_BACK_OFF: i64 = 16 * SECOND;

#[derive(Clone, Copy)]
pub(crate) enum Job {
    Revocations,
    Policy,
}

impl Job {
    /// Revocations first: they are urgent, and a policy may insist on having them.
    pub const ALL: [Self; 2] = [Self::Revocations, Self::Policy];

    pub fn name(self) -> &'static str {
        match self {
            Self::Revocations => "revocations",
            Self::Policy => "policy",
        }
    }
}

#[derive(Default)]
pub(crate) struct Schedule {
    pub jobs: [Progress; 2],
    pub next_look: i64,
}

#[derive(Default)]
pub(crate) struct Progress {
    pub is_due: bool,
    pub not_before: i64,
    pub failures: u32,
    /// The last complaint, and when it was made.
    pub said: Option<(String, i64)>,
}

impl Progress {
    /// Sets the time of the next attempt.
    pub fn back_off(&mut self, retry: Retry, now: i64) {
        if let Retry::Wait(until) = retry {
            self.not_before = until;
            return;
        }
        let delay = (SECOND << self.failures.min(10)).min(LONGEST_BACK_OFF);
        // Or two publishers that met once would meet every time.
        let jitter = random::<1>().map_or(0, |[byte]| delay * i64::from(byte) / 1024);
        self.failures = self.failures.saturating_add(1);
        self.not_before = now + delay + jitter;
    }
}
