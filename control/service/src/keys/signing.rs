//! The key set changes first and the audit trail follows it, so a crash between them heals.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use axum::http::StatusCode;
use catgate_control::keys::{Key, KeySet, KeyUse, Status};
use catgate_control::policy::PolicyFile;
use catgate_control::{Error, Result, receipt, time};
use catgate_core::config::Algorithm;
use catgate_core::text::quoted;
use serde_json::{Value, json};

use super::schedule::{self, Rotate};
use crate::audit;
use crate::base::{ApiError, ApiResult, Settings, lock};
use crate::state::{Held, Keys, Service};
use crate::store::{History, Tables};

/// From no key at all: a standby, then its promotion, then nothing more to do.
const MOST_TURNS: usize = 3;

/// A policy does not load until its issuer has a key.
pub(crate) fn ensure_first(policy: &Path, settings: &Settings) -> Result<()> {
    let (ring, now) = (PolicyFile::read(policy)?.key_ring(settings.issuer.as_deref())?, settings.clock.now());
    if !ring.key_set.exists() || KeySet::read(&ring.key_set)?.verifiers(KeyUse::Signing)?.0.is_empty() {
        ring.add(vec![schedule::generate(Algorithm::Es256, now)?], now)?;
    }
    Ok(())
}

impl Service {
    /// Rotates ahead of time, and returns the id of the key that now signs.
    pub fn rotate(&self) -> ApiResult<String> {
        let mut keys = lock(&self.0.keys);
        self.turn(&mut keys, Rotate::OnlyIfNoKeySigns)?;
        let next = keys.held.iter().find(|held| held.is_next());
        let next = next.ok_or_else(|| ApiError::unavailable("there is no standby key"))?;
        if !next.history.is_ready {
            let wait = self.ready_at(&keys, &next.history) - self.clock().now();
            let message = "edges have not had time to get the standby key";
            return Err(ApiError::new(StatusCode::CONFLICT, "too_soon", message).with("retry_after", wait.max(1)));
        }
        let kid = next.key.kid.clone();
        self.turn(&mut keys, Rotate::Now)?;
        Ok(kid)
    }

    pub(crate) fn turn_keys(&self) -> ApiResult<()> {
        let (is_broken, mut keys) = (self.0.live.is_broken(), lock(&self.0.keys));
        if is_broken || !matches!(self.unpublished(&keys), Ok(None)) {
            keys.publishable_since = self.clock().now();
        }
        self.turn(&mut keys, if is_broken { Rotate::OnlyIfNoKeySigns } else { Rotate::WhenDue })
    }

    /// Fails once a new key has waited for a store for longer than publishing should take.
    pub(crate) fn check_published(&self) -> Result<()> {
        match self.unpublished(&lock(&self.0.keys))? {
            Some((held, store)) if self.clock().now() > held.history.first_seen + self.0.settings.publish_delay => {
                let (kid, store) = (quoted(&held.key.kid), store.display());
                Err(Error::new(format!("key {kid} has not been published to `{store}`, so rotation waits"))
                    .help("see to `catgate publish`, or delete that folder if its store is gone"))
            }
            _ => Ok(()),
        }
    }

    /// A key that is waiting to sign, and a store that a publisher in this folder has not given it to.
    fn unpublished<'k>(&self, keys: &'k Keys) -> Result<Option<(&'k Held, PathBuf)>> {
        let waiting = keys.held.iter().filter(|held| held.is_usable() && !held.history.is_ready);
        let lacking =
            |held: &'k Held| Ok(receipt::store_without(&self.0.live.path, &held.key.kid)?.map(|store| (held, store)));
        waiting.map(lacking).find_map(Result::transpose).transpose()
    }

    /// The key for a token that ends at `exp`. No rotation will retire it before then.
    pub(crate) fn signer(&self, exp: i64) -> ApiResult<Key> {
        let mut keys = lock(&self.0.keys);
        let chosen = schedule::signer(&mut keys.held, self.clock().now(), exp).map(|held| held.key.kid.clone());
        if chosen.is_none_or(|kid| self.is_withdrawn(&kid)) {
            self.turn(&mut keys, Rotate::OnlyIfNoKeySigns)?;
        }
        let held = schedule::signer(&mut keys.held, self.clock().now(), exp);
        let held = held.ok_or_else(|| ApiError::unavailable("no key can sign"))?;
        held.history.needed_until = held.history.needed_until.max(exp);
        Ok(held.key.clone())
    }

    /// Seconds for which the newest key that signs has been in use.
    pub(crate) fn key_age(&self) -> Option<i64> {
        let (keys, now) = (lock(&self.0.keys), self.clock().now());
        keys.held.iter().rfind(|held| held.signs(now)).map(|held| now - held.in_use_since())
    }

    /// The public keys that a verifier should accept now or soon.
    pub fn jwks(&self) -> Value {
        let keys = lock(&self.0.keys);
        let live = keys.held.iter().filter(|held| held.status != Status::Retired && !self.is_withdrawn(&held.key.kid));
        json!({ "keys": live.filter_map(|held| held.key.public_jwk()).collect::<Vec<_>>() })
    }

    fn turn(&self, keys: &mut Keys, mut rotate: Rotate) -> ApiResult<()> {
        let loaded = self.0.live.current();
        let bundle = &loaded.policy.bundle;
        let ceiling = bundle.renewal.ceiling.min(loaded.issuer.max_lifetime);
        let renewable_for = if bundle.renewal_keys.is_empty() { 0 } else { ceiling.into() };
        for _ in 0..MOST_TURNS {
            let now = self.clock().now();
            self.read_keys(keys, now)?;
            let turn = schedule::plan(&keys.held, &self.0.settings, renewable_for, rotate, now)?;
            if turn.is_empty() {
                break;
            }
            loaded.ring.turn(turn, now)?;
            rotate = Rotate::OnlyIfNoKeySigns;
        }
        // Under the keys' lock, so that no key signs before the service's own core knows it.
        // A broken policy is for `maintain` to report.
        let _ = self.0.live.reload(&self.0.settings);
        Ok(())
    }

    fn ready_at(&self, keys: &Keys, history: &History) -> i64 {
        history.first_seen.max(keys.publishable_since) + self.0.settings.publish_delay
    }

    /// Reads the key set, which commands can change too, and audits whatever is new.
    fn read_keys(&self, keys: &mut Keys, now: i64) -> ApiResult<()> {
        let (loaded, mut before) = (self.0.live.current(), keys.histories());
        let is_first_start = before.is_empty();
        let (mut held, mut news, mut is_any_newly_ready) = (Vec::new(), Vec::new(), false);
        for (public, status) in loaded.ring.list(now)? {
            let is_withdrawn = self.is_withdrawn(&public.kid);
            let mut history = before.remove(&public.kid).unwrap_or_else(|| {
                // Edges are taken to have the keys that were in use before there was a service.
                History { first_seen: now, is_ready: is_first_start && status != Status::Standby, ..History::default() }
            });
            if !history.is_ready && now >= self.ready_at(keys, &history) {
                (history.is_ready, is_any_newly_ready) = (true, true);
            }
            let name = if is_withdrawn { "withdrawn".into() } else { status.to_string() };
            if history.status != name {
                news.push((public.kid.clone(), name.clone(), public.exp));
                history.status = name;
            }
            let known = keys.held.iter().find(|held| held.can_sign && held.key.material.verifier() == public.material);
            let can_sign = loaded.ring.can_sign(&public);
            let material = match known {
                _ if !can_sign => public.material.clone(),
                Some(known) => known.key.material.clone(),
                None => loaded.ring.signer(Some(&public.kid), now)?.material,
            };
            held.push(Held { key: Key { material, ..public }, status, can_sign, is_withdrawn, history });
        }
        let vanished =
            before.iter().filter(|(_, history)| !["retired", "withdrawn"].contains(&history.status.as_str()));
        news.extend(vanished.map(|(kid, _)| (kid.clone(), "removed".into(), None)));

        if is_any_newly_ready || !news.is_empty() || !before.is_empty() {
            self.database().write(|db| self.store_keys(db, &held, &news))?;
        }
        for (kid, status, exp) in &news {
            let until = exp.filter(|&exp| exp > now).map(|exp| format!(", until {}", time::show(exp)));
            self.notice(&format!("key {}: {status}{}", quoted(kid), until.unwrap_or_default()));
        }
        (keys.held, keys.stored) = (held, BTreeMap::new());
        Ok(())
    }

    fn store_keys(&self, db: &Tables, held: &[Held], news: &[(String, String, Option<i64>)]) -> ApiResult<()> {
        db.replace_key_histories(held.iter().map(|held| (&held.key.kid, &held.history)))?;
        news.iter().try_for_each(|(kid, status, exp)| {
            audit::append(db, self.clock().now_ms(), "rotation", json!({ "kid": kid, "status": status, "exp": exp }))
        })
    }
}
