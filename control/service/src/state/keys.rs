//! The signing keys, as the service last read them.

use std::sync::{Arc, Mutex};

use catgate_control::keys::{Key, Status};

use crate::store::History;

#[derive(Clone)]
pub(crate) struct Keys {
    /// Oldest first.
    pub held: Vec<Held>,
    /// The publisher may have been down with the service, and may be stuck on a broken or a refused policy.
    pub publishable_since: i64,
    /// Held while the keys are read or changed. Their own lock is not, so that a mint never waits for that.
    pub turning: Arc<Mutex<()>>,
}

impl Keys {
    pub fn new(now: i64) -> Self {
        Self { held: Vec::new(), publishable_since: now, turning: Arc::default() }
    }
}

/// A key of the issuer's set.
#[derive(Clone)]
pub(crate) struct Held {
    /// With its private half, if `can_sign`.
    pub key: Key,
    pub status: Status,
    pub can_sign: bool,
    pub is_withdrawn: bool,
    pub history: History,
}

impl Held {
    pub fn is_usable(&self) -> bool {
        self.can_sign && !self.is_withdrawn && self.status != Status::Retired
    }

    pub fn signs(&self, now: i64) -> bool {
        self.is_usable() && self.status != Status::Standby && self.key.is_valid_at(now)
    }

    /// A standby that `catgate keys rotate` has given an end is left to run out.
    pub fn is_next(&self) -> bool {
        self.is_usable() && self.status == Status::Standby && self.key.exp.is_none()
    }

    pub fn in_use_since(&self) -> i64 {
        self.history.first_seen.max(self.key.nbf.unwrap_or(0))
    }

    /// Whether it is on record that the key must last for a token that would end at `exp`.
    pub fn is_promised_until(&self, exp: i64) -> bool {
        self.history.needed_until >= self.key.exp.map_or(exp, |end| end.min(exp))
    }

    pub fn lasts_until(&self, time: i64) -> bool {
        self.key.exp.is_none_or(|exp| time <= exp)
    }
}
