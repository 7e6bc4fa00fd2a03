//! Keys of one use: the key set that the edge trusts, and their private halves.

use std::path::PathBuf;
use std::sync::Arc;

use catgate_core::config::{Algorithm, TokenFormat};

use super::{Key, KeySet, KeyUse, Material, jwk};
use crate::shared::Shared;
use crate::{Error, Result, time};

#[derive(Clone, Debug)]
pub struct KeyRing {
    pub issuer: String,
    pub key_set: PathBuf,
    pub private: PathBuf,
    pub key_use: KeyUse,
    /// The database that has the keys in place of those files.
    pub shared: Option<Arc<dyn Shared>>,
}

/// What a rotation did.
pub struct Rotation {
    pub kid: String,
    /// Each older key that still works, and when it stops.
    pub retiring: Vec<(String, i64)>,
    /// Keys that had already stopped, and left the key set.
    pub removed: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Its window has not opened.
    Pending,
    /// The newest key in force.
    Current,
    /// In force, and older than the current one.
    Previous,
    /// Edges accept it, and nothing signs with it until it is promoted.
    Standby,
    Retired,
}

impl std::fmt::Display for Status {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(&format!("{self:?}").to_lowercase())
    }
}

impl KeyRing {
    /// Every key, oldest first.
    pub fn list(&self, now: i64) -> Result<Vec<(Key, Status)>> {
        let set = self.read_set()?;
        let (mut keys, _) = set.verifiers(self.key_use)?;
        keys.sort_by_key(|key| key.nbf);
        let current = keys.iter().rposition(|key| key.is_valid_at(now) && !set.is_standby(&key.kid));
        let status = |index, key: &Key| match key.is_valid_at(now) {
            true if Some(index) == current => Status::Current,
            true if set.is_standby(&key.kid) => Status::Standby,
            true => Status::Previous,
            false if key.exp.is_some_and(|exp| exp <= now) => Status::Retired,
            false => Status::Pending,
        };
        Ok(keys.iter().enumerate().map(|(index, key)| (key.clone(), status(index, key))).collect())
    }

    /// The same issuer's decryption keys, which lie in the same key set.
    pub fn for_decryption(&self) -> Self {
        Self { key_use: KeyUse::Decryption, ..self.clone() }
    }

    /// The ids in the key set.
    pub fn kids(&self) -> Result<Vec<String>> {
        Ok(self.list(0)?.into_iter().map(|(key, _)| key.kid).collect())
    }

    pub fn can_sign(&self, key: &Key) -> bool {
        self.try_can_sign(key).unwrap_or(false)
    }

    /// It fails where a database cannot be asked.
    pub fn try_can_sign(&self, key: &Key) -> Result<bool> {
        match key.material.algorithm() {
            _ if self.key_use.is_foreign() => Ok(false),
            Algorithm::Es256 => self.has_private(&key.kid),
            algorithm => Ok(algorithm == Algorithm::Hs256),
        }
    }

    /// The key called `kid`, or else the newest one in force that can sign.
    pub fn signer(&self, kid: Option<&str>, now: i64) -> Result<Key> {
        let keys = self.list(now)?;
        let found = keys.into_iter().rfind(|(key, status)| match kid {
            Some(kid) => key.kid == kid,
            None => matches!(status, Status::Current | Status::Previous) && self.can_sign(key),
        });
        let (key, _) = found.ok_or_else(|| match kid {
            Some(kid) => Error::new(format!("`{}` has no key `{kid}`", self.place().display())),
            None => Error::new(format!(
                "no key in force at {} has its private half in `{}`",
                time::show(now),
                self.private_place().display()
            ))
            .help("see `catgate keys list`; `catgate keys rotate` makes a new key"),
        })?;
        if key.material.algorithm() == Algorithm::Es256 { self.completed(key) } else { Ok(key) }
    }

    /// Adds keys beside those already there, and returns their ids. One with no `kid` is named after this week.
    pub fn add(&self, keys: Vec<Key>, now: i64) -> Result<Vec<String>> {
        self.exclusively(|| self.update(keys, now, |_| Ok(()), |_| {}))
    }

    /// Adds a key, and closes every older key's window `overlap` seconds after the new one opens.
    pub fn rotate(&self, key: Key, overlap: i64, now: i64) -> Result<Rotation> {
        let ends = key.nbf.unwrap_or(now) + overlap;
        let (mut retiring, mut removed) = (Vec::new(), Vec::new());
        let close_windows = |set: &mut KeySet| {
            for old in set.verifiers(self.key_use)?.0 {
                let is_old = |member: &jwk::Jwk| {
                    jwk::text(member, "kid") == Some(&old.kid) && jwk::foreign(member, self.key_use).is_none()
                };
                let exp = old.exp.map_or(ends, |exp| exp.min(ends));
                let has_ended = old.exp.is_some_and(|exp| exp <= now);
                if has_ended && self.key_use == KeyUse::Watermark {
                    // It stays, so that the leaks of its time still trace.
                    continue;
                }
                if has_ended || old.nbf.is_some_and(|nbf| nbf > exp) {
                    set.keys.retain(|member| !is_old(member));
                    removed.push(old.kid);
                } else if let Some(member) = set.keys.iter_mut().find(|member| is_old(member)) {
                    member.insert("exp".into(), exp.into());
                    retiring.push((old.kid, exp));
                }
            }
            Ok(())
        };
        let added = self.exclusively(|| self.update(vec![key], now, close_windows, |_| {}))?;
        Ok(Rotation { kid: added.concat(), retiring, removed })
    }

    /// Lets `edit` change the keys that are there, and adds `keys`, each after `annotate` has seen it.
    ///
    /// The caller holds the lock.
    pub(super) fn update(
        &self,
        keys: Vec<Key>,
        now: i64,
        edit: impl FnOnce(&mut KeySet) -> Result<()>,
        annotate: impl Fn(&mut jwk::Jwk),
    ) -> Result<Vec<String>> {
        let mut set = self.read_set_or_empty()?;
        let mut taken: Vec<String> =
            set.keys.iter().filter_map(|member| jwk::text(member, "kid")).map(String::from).collect();
        let published = set.verifiers(self.key_use)?.0;
        taken.extend(published.iter().map(|key| key.kid.clone()));
        edit(&mut set)?;

        let mut named = Vec::new();
        for mut key in keys {
            if self.key_use.is_foreign() {
                key.material = key.material.verifier();
                key.name_if_unnamed(self.key_use);
            }
            if key.kid.is_empty() && self.key_use.format() == Some(TokenFormat::CloudFront) {
                return Err(Error::new("a CloudFront key needs its id").help("give its Key-Pair-Id with --kid"));
            }
            let same = published.iter().find(|old| old.material == key.material.verifier());
            if key.kid.is_empty() {
                key.kid = same.map_or_else(
                    || self.weekly_name(now, |name| taken.iter().any(|kid| kid == name)),
                    |old| old.kid.clone(),
                );
            }
            // The private half of a published key may come later.
            let completes = same.is_some_and(|old| old.kid == key.kid) && matches!(key.material, Material::Private(_));
            if (taken.contains(&key.kid) && !completes) || self.has_private(&key.kid)? {
                return Err(Error::new(format!("there is already a key `{}`, and it was left as it is", key.kid))
                    .help("choose another id with --kid"));
            }
            if !completes {
                let mut member = jwk::write(&Key { material: key.material.verifier(), ..key.clone() }, self.key_use);
                annotate(&mut member);
                set.keys.push(member);
            }
            taken.push(key.kid.clone());
            named.push(key);
        }
        // Private halves first: a crash must not leave a published key that nobody can sign with.
        for key in named.iter().filter(|key| matches!(key.material, Material::Private(_))) {
            self.add_private(&key.kid, &format!("{:#}\n", serde_json::Value::Object(jwk::write(key, self.key_use))))?;
        }
        self.write_set(&set)?;
        Ok(named.into_iter().map(|key| key.kid).collect())
    }

    /// Such as `cat-key-2026-02-w1`, for the first week of February.
    pub fn weekly_name(&self, now: i64, is_taken: impl Fn(&str) -> bool) -> String {
        let date = jiff::tz::Offset::UTC.to_datetime(jiff::Timestamp::from_second(now).unwrap_or_default());
        let kind = if self.key_use == KeyUse::Signing { "cat" } else { self.key_use.as_str() };
        let week = format!("{kind}-key-{}-{:02}-w{}", date.year(), date.month(), (date.day() - 1) / 7 + 1);
        let mut names = std::iter::once(week.clone()).chain((2_u64..).map(|count| format!("{week}-{count}")));
        names.find(|name| !is_taken(name) && !self.has_private(name).unwrap_or(false)).unwrap_or(week)
    }
}
