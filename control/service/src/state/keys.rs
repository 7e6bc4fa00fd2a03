//! The signing keys, as the service last read them.

use std::collections::BTreeMap;

use catgate_control::keys::{Key, Status};

use crate::base::ApiResult;
use crate::store::{Database, History};

pub(crate) struct Keys {
    /// Oldest first.
    pub held: Vec<Held>,
    /// What the database had at the start, until the key set has been read.
    pub stored: BTreeMap<String, History>,
    /// The publisher may have been down with the service, and may be stuck on a broken or a refused policy.
    pub publishable_since: i64,
}

impl Keys {
    pub fn load(database: &Database, now: i64) -> ApiResult<Self> {
        Ok(Self { held: Vec::new(), stored: database.read(|db| db.key_histories())?, publishable_since: now })
    }

    pub fn histories(&self) -> BTreeMap<String, History> {
        let held = self.held.iter().map(|held| (held.key.kid.clone(), held.history.clone()));
        self.stored.clone().into_iter().chain(held).collect()
    }
}

/// A key of the issuer's set.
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

    pub fn lasts_until(&self, time: i64) -> bool {
        self.key.exp.is_none_or(|exp| time <= exp)
    }
}
