//! Changing the keys, and choosing one to sign with.
//!
//! In files, the key set changes first and the audit trail follows it, so a crash between them heals. Replicas change both
//! in one transaction, one replica at a time. A key signs only up to a time that is on record, which every rotation honours,
//! so a replica that has not heard of one yet still issues no token that outlasts its key.

use std::path::Path;
use std::sync::Arc;

use axum::http::StatusCode;
use catgate_control::keys::{Key, Status, Turn};
use catgate_control::policy::PolicyFile;
use catgate_control::shared::KEY_SET;
use catgate_control::time::HOUR;
use catgate_control::{Error, Result};
use catgate_core::config::Algorithm;
use catgate_core::text::quoted;
use serde_json::{Value, json};

use super::schedule::{self, Rotate};
use crate::base::{ApiError, ApiResult, Settings, lock};
use crate::state::{Keys, Service};

/// From no key at all: a standby, then its promotion, then nothing more to do.
const MOST_TURNS: usize = 3;

/// A policy does not load until its issuer has a key.
pub(crate) fn ensure_first(policy: &Path, settings: &Settings) -> Result<()> {
    let (ring, now) = (PolicyFile::read(policy)?.key_ring(settings.issuer.as_deref())?, settings.clock.now());
    if !ring.has_keys()? {
        ring.add(vec![schedule::generate(Algorithm::Es256, now)?], now)?;
    }
    Ok(())
}

impl Service {
    /// Rotates ahead of time, and returns the id of the key that now signs.
    pub fn rotate(&self) -> ApiResult<String> {
        self.with_keys(|keys| {
            self.exclusively(|lines| {
                self.turn(keys, Rotate::OnlyIfNoKeySigns, lines)?;
                let next = keys.held.iter().find(|held| held.is_next());
                let next = next.ok_or_else(|| ApiError::unavailable("there is no standby key"))?;
                if !next.history.is_ready {
                    let wait = self.ready_at(keys, &next.history) - self.clock().now();
                    let message = "edges have not had time to get the standby key";
                    let refusal = ApiError::new(StatusCode::CONFLICT, "too_soon", message);
                    return Ok(Err(refusal.with("retry_after", wait.max(1))));
                }
                let kid = next.key.kid.clone();
                self.turn(keys, Rotate::Now, lines).map(|()| Ok(kid))
            })
        })?
    }

    /// With nothing to change it takes no lock in the database.
    pub(crate) fn turn_keys(&self) -> ApiResult<()> {
        let is_broken = self.0.live.is_broken();
        let rotate = if is_broken { Rotate::OnlyIfNoKeySigns } else { Rotate::WhenDue };
        let turned = self.with_keys(|keys| {
            if is_broken {
                keys.publishable_since = self.clock().now();
            }
            let news = self.read_keys(keys)?;
            if news.is_any || !self.plan(keys, rotate, news.now)?.is_empty() {
                self.exclusively(|lines| self.turn(keys, rotate, lines))?;
            }
            Ok(())
        });
        // What keeps the service from its keys most likely keeps the publisher from them too.
        turned.inspect_err(|_| lock(&self.0.keys).publishable_since = self.clock().now())
    }

    /// Fails once a new key has waited for a store for longer than publishing should take.
    pub(crate) fn check_published(&self) -> Result<()> {
        let (held, due) = (lock(&self.0.keys).held.clone(), self.clock().now() - self.0.settings.publish_delay);
        for held in held.iter().filter(|held| held.history.first_seen < due) {
            if let Some(store) = self.store_without(held)? {
                let (kid, store) = (quoted(&held.key.kid), quoted(&store));
                return Err(Error::new(format!("key {kid} has not been published to {store}, so rotation waits"))
                    .help("see to `catgate publish`, or if that store is gone, run `catgate service stores --forget NAME`"));
            }
        }
        Ok(())
    }

    /// The key for a token that ends at `exp`. No rotation will retire it before then.
    pub(crate) fn signer(&self, exp: i64) -> ApiResult<Key> {
        let promised = |keys: &mut Keys| {
            let held = schedule::signer(&mut keys.held, self.clock().now(), exp);
            held.filter(|held| held.is_promised_until(exp)).map(|held| held.key.clone())
        };
        let (key, is_good) = (promised(&mut lock(&self.0.keys)), |key: &Key| !self.is_withdrawn(&key.kid));
        if let Some(key) = key.filter(is_good) {
            return Ok(key);
        }
        self.with_keys(|keys| match promised(keys).filter(is_good) {
            // Another thread was quicker.
            Some(key) => Ok(key),
            None => self.exclusively(|lines| {
                self.turn(keys, Rotate::OnlyIfNoKeySigns, lines).and_then(|()| self.promise(keys, exp))
            }),
        })
    }

    /// Promises more than is asked, as far as a rotation would give anyway, so that few mints have to write here.
    fn promise(&self, keys: &mut Keys, exp: i64) -> ApiResult<Key> {
        let now = self.clock().now();
        let held =
            schedule::signer(&mut keys.held, now, exp).ok_or_else(|| ApiError::unavailable("no key can sign"))?;
        let until = (now + self.0.settings.overlap).clamp(exp, exp + HOUR).min(held.key.exp.unwrap_or(i64::MAX));
        held.history.needed_until = held.history.needed_until.max(until);
        self.database().write(|db| db.promise_key(&held.key.kid, until))?;
        Ok(held.key.clone())
    }

    /// Seconds for which the newest key that signs has been in use.
    pub(crate) fn key_age(&self) -> Option<i64> {
        let (keys, now) = (lock(&self.0.keys), self.clock().now());
        keys.held.iter().rfind(|held| held.signs(now)).map(|held| now - held.in_use_since())
    }

    /// The public keys that a verifier should accept now or soon.
    pub fn jwks(&self) -> Value {
        let held = lock(&self.0.keys).held.clone();
        let live = held.iter().filter(|held| held.status != Status::Retired && !self.is_withdrawn(&held.key.kid));
        json!({ "keys": live.filter_map(|held| held.key.public_jwk()).collect::<Vec<_>>() })
    }

    /// Lets one thread at a time work on a copy of the keys, which mints see only if it succeeds.
    fn with_keys<T>(&self, work: impl FnOnce(&mut Keys) -> ApiResult<T>) -> ApiResult<T> {
        let turning = Arc::clone(&lock(&self.0.keys).turning);
        let _turning = lock(&turning);
        let mut keys = lock(&self.0.keys).clone();
        let value = self.database().aside(|| self.catch_up().and_then(|()| work(&mut keys)))?;
        // So that no key signs before the service's own core knows it. A broken policy is for `maintain` to report.
        let _ = self.reload();
        *lock(&self.0.keys) = keys;
        Ok(value)
    }

    /// Keeps other replicas and commands out. The lines that `work` adds are for the operator, once it has taken.
    fn exclusively<T>(&self, work: impl FnOnce(&mut Vec<String>) -> ApiResult<T>) -> ApiResult<T> {
        let mut lines = Vec::new();
        let value = match self.home().is_shared() {
            true => self.database().write(|db| db.lock(KEY_SET).and_then(|()| work(&mut lines)))?,
            false => work(&mut lines)?,
        };
        lines.iter().for_each(|line| self.notice(line));
        Ok(value)
    }

    fn turn(&self, keys: &mut Keys, mut rotate: Rotate, lines: &mut Vec<String>) -> ApiResult<()> {
        for _ in 0..MOST_TURNS {
            let news = self.read_keys(keys)?;
            if news.is_any {
                self.record_keys(&keys.held, &news)?;
                lines.extend(news.lines());
            }
            let turn = self.plan(keys, rotate, news.now)?;
            if turn.is_empty() {
                break;
            }
            self.0.live.current().ring.turn(turn, news.now)?;
            rotate = Rotate::OnlyIfNoKeySigns;
        }
        Ok(())
    }

    fn plan(&self, keys: &Keys, rotate: Rotate, now: i64) -> Result<Turn> {
        let loaded = self.0.live.current();
        let bundle = &loaded.policy.bundle;
        let ceiling = bundle.renewal.ceiling.min(loaded.issuer.max_lifetime);
        let renewable_for = if bundle.renewal_keys.is_empty() { 0 } else { ceiling.into() };
        schedule::plan(&keys.held, &self.0.settings, renewable_for, rotate, now)
    }
}
