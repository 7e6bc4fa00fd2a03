//! Reading the key set, which commands and other replicas change too, beside what is on record about each key.

use catgate_control::keys::{Key, Status};
use catgate_control::{receipt, time};
use catgate_core::text::quoted;
use serde_json::json;

use crate::audit;
use crate::base::ApiResult;
use crate::state::{Held, Keys, Service};
use crate::store::History;

/// The furthest that another replica's clock is followed, in seconds.
const MOST_SKEW: i64 = 60;

/// What a reading found that is not on record yet.
pub(super) struct News {
    /// The time that the keys were judged by.
    pub now: i64,
    /// A key's id, its new status, and its end.
    statuses: Vec<(String, String, Option<i64>)>,
    pub is_any: bool,
}

impl News {
    /// For the operator.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        self.statuses.iter().map(|(kid, status, exp)| {
            let until = exp.filter(|&exp| exp > self.now).map(|exp| format!(", until {}", time::show(exp)));
            format!("key {}: {status}{}", quoted(kid), until.unwrap_or_default())
        })
    }
}

impl Service {
    /// It writes nothing.
    pub(super) fn read_keys(&self, keys: &mut Keys) -> ApiResult<News> {
        let (loaded, mut before) = (self.0.live.current(), self.database().read(|db| db.key_histories())?);
        // Or a replica whose clock is behind would take the key that another has just promoted for one still to come.
        let own = self.clock().now();
        let ahead = before.values().map(|history| history.first_seen).filter(|_| self.home().is_shared());
        let now = ahead.filter(|&seen| seen <= own + MOST_SKEW).fold(own, i64::max);

        let is_first_start = before.is_empty();
        let (mut held, mut statuses, mut is_any_newly_ready) = (Vec::new(), Vec::new(), false);
        for (public, status) in loaded.ring.list(now)? {
            let history = before.remove(&public.kid).unwrap_or_else(|| {
                // Edges are taken to have the keys that were in use before there was a service.
                History { first_seen: now, is_ready: is_first_start && status != Status::Standby, ..History::default() }
            });
            let known = keys.held.iter().find(|held| held.can_sign && held.key.material.verifier() == public.material);
            let (can_sign, is_withdrawn) = (loaded.ring.try_can_sign(&public)?, self.is_withdrawn(&public.kid));
            let material = match known {
                _ if !can_sign => public.material.clone(),
                Some(known) => known.key.material.clone(),
                None => loaded.ring.signer(Some(&public.kid), now)?.material,
            };
            let mut key = Held { key: Key { material, ..public }, status, can_sign, is_withdrawn, history };
            if !matches!(self.store_without(&key), Ok(None)) {
                keys.publishable_since = now;
            } else if !key.history.is_ready && now >= self.ready_at(keys, &key.history) {
                (key.history.is_ready, is_any_newly_ready) = (true, true);
            }
            let name = if is_withdrawn { "withdrawn".into() } else { status.to_string() };
            if key.history.status != name {
                statuses.push((key.key.kid.clone(), name.clone(), key.key.exp));
                key.history.status = name;
            }
            held.push(key);
        }
        let vanished =
            before.iter().filter(|(_, history)| !["retired", "withdrawn"].contains(&history.status.as_str()));
        statuses.extend(vanished.map(|(kid, _)| (kid.clone(), "removed".into(), None)));
        keys.held = held;
        Ok(News { now, is_any: is_any_newly_ready || !statuses.is_empty() || !before.is_empty(), statuses })
    }

    /// For a key that is waiting to sign, a store that the publisher has not given it to.
    pub(super) fn store_without(&self, held: &Held) -> catgate_control::Result<Option<String>> {
        match held.is_usable() && !held.history.is_ready {
            true => receipt::store_without(&self.0.live.path, &held.key.kid),
            false => Ok(None),
        }
    }

    pub(super) fn ready_at(&self, keys: &Keys, history: &History) -> i64 {
        history.first_seen.max(keys.publishable_since) + self.0.settings.publish_delay
    }

    pub(super) fn record_keys(&self, held: &[Held], news: &News) -> ApiResult<()> {
        self.database().write(|db| {
            db.replace_key_histories(held.iter().map(|held| (&held.key.kid, &held.history)))?;
            news.statuses.iter().try_for_each(|(kid, status, exp)| {
                let details = json!({ "kid": kid, "status": status, "exp": exp });
                audit::append(db, self.clock().now_ms(), "rotation", details)
            })
        })
    }
}
