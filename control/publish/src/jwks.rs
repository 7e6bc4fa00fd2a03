//! Copying an outside token service's public keys into an issuer's key set.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use catgate_control::files::{self, Access};
use catgate_control::keys::{Key, KeyRing, KeySet, Material, shared_kid};
use catgate_control::policy::{Policy, PolicyFile};
use catgate_control::{Error, Result, input};
use catgate_core::text::{one_of, quoted};
use serde_json::{Value, json};
use ureq::http::Request;

use crate::clock::{Clock, SECOND};
use crate::health::Health;
use crate::web::Site;
use crate::{Event, Report};

const INTERVAL: i64 = 60 * SECOND;
const TIMEOUT: Duration = Duration::from_secs(10);
const ANSWER_BYTES: u64 = 256 << 10;
/// The members that hold a secret, in every kind of JWK (RFC 7518, section 6).
const SECRET_MEMBERS: [&str; 8] = ["k", "d", "p", "q", "dp", "dq", "qi", "oth"];

pub struct Jwks {
    url: String,
    site: Site,
    policy: PathBuf,
    ring: KeyRing,
    is_failing: Arc<AtomicBool>,
}

impl Jwks {
    /// Without an issuer's name, the policy must have only one.
    pub fn new(url: &str, policy: &Path, issuer: Option<&str>) -> Result<Self> {
        let jwks = Self::at(url, policy, PolicyFile::read(policy)?.any_key_ring(issuer)?)?;
        if let Some(shared) = &jwks.ring.shared {
            return Err(Error::new(format!("the keys of {} are the token service's own", quoted(shared.issuer())))
                .help("give the outside service an [[issuer]] of its own, and name that with --issuer"));
        }
        jwks.check_nothing_is_lost()?;
        Ok(jwks)
    }

    /// The keys at a URL that `ring` can use. Nothing is written.
    pub fn keys_at(url: &str, policy: &Path, ring: &KeyRing, now: i64) -> Result<Vec<Key>> {
        let jwks = Self::at(url, policy, ring.clone())?;
        let keys = jwks.validate(&json!({ "keys": jwks.download()? }).to_string(), now)?;
        jwks.check_ids_are_free(&keys).map(|()| keys)
    }

    fn at(url: &str, policy: &Path, ring: KeyRing) -> Result<Self> {
        let site = Site::of(url.trim(), TIMEOUT).map_err(|error| error.context("the JWKS URL"))?;
        Ok(Self { url: url.trim().into(), site, policy: policy.into(), ring, is_failing: Arc::default() })
    }

    /// After an error the key set is as it was.
    pub fn fetch(&self, clock: &dyn Clock, report: &Report) -> Result<()> {
        let kept = |error: Error| error.context(format!("the keys of {} stay as they were", quoted(&self.ring.issuer)));
        let news = self.replace_keys(clock.now() / SECOND);
        self.is_failing.store(news.is_err(), Ordering::Relaxed);
        news.map_err(kept)?.into_iter().for_each(|news| report(Event::Done(news)));
        Ok(())
    }

    /// Has a fetch that fails count as a fault, until one succeeds.
    pub fn count_in(&self, health: &Health) {
        health.include_url(Arc::clone(&self.is_failing));
    }

    /// Fetches once a minute, on a thread of its own, so that a slow site never holds up a revocation.
    pub fn follow(self, clock: Arc<dyn Clock>, report: Report) {
        std::thread::spawn(move || {
            loop {
                clock.sleep_until(clock.now() + INTERVAL);
                if let Err(error) = self.fetch(&*clock, &report) {
                    report(Event::Warning(error.to_line()));
                }
            }
        });
    }

    /// Says what changed, if anything did.
    fn replace_keys(&self, now: i64) -> Result<Option<String>> {
        let text = format!("{:#}\n", json!({ "keys": self.download()? }));
        let keys = self.validate(&text, now)?;
        if input::read_text(&self.ring.key_set).is_ok_and(|held| held == text) {
            return Ok(None);
        }
        self.check_nothing_is_lost()?;
        self.check_ids_are_free(&keys)?;
        files::replace(&self.ring.key_set, text, Access::Public)?;
        let ids = keys.iter().map(|key| quoted(&key.kid)).collect::<Vec<_>>().join(", ");
        Ok(Some(format!("{} now has the keys from {}: {ids}", self.ring.key_set.display(), self.site.name)))
    }

    fn download(&self) -> Result<Vec<Value>> {
        let site = &self.site.name;
        let request = Request::get(&self.url).header("accept", "application/jwk-set+json, application/json");
        let answer = self.site.send(request.body(()), ANSWER_BYTES).map_err(|failure| failure.error)?;
        if answer.status() != 200 {
            let error = Error::new(format!("{site} answered {}", answer.status()));
            return Err(if answer.status().is_redirection() {
                error.help("give the URL that it leads to")
            } else {
                error
            });
        }
        let set = input::decode(answer.body()).ok().and_then(|text| serde_json::from_str::<Value>(&text).ok());
        let keys = set.and_then(|set| set.get("keys")?.as_array().cloned());
        let mut keys = keys.ok_or_else(|| Error::new(format!(r#"{site} did not send a JWKS: {{"keys": [{{…}}]}}"#)))?;
        if keys.iter().any(|key| key["kty"] == "oct" || SECRET_MEMBERS.iter().any(|member| key.get(member).is_some())) {
            return Err(Error::new(format!("{site} sent a secret or a private key, with which anyone could mint"))
                .help("tell whoever runs that service, since the key has leaked"));
        }
        // Some servers shuffle them, which must not make a release.
        keys.sort_by_cached_key(|key| key["kid"].to_string());
        Ok(keys)
    }

    /// With the code that will read the key set, so that it cannot break the policy.
    fn validate(&self, text: &str, now: i64) -> Result<Vec<Key>> {
        let failed = |cause| Error::new(format!("cannot write a temporary file: {cause}"));
        let file = tempfile::NamedTempFile::new().map_err(failed)?;
        std::fs::write(&file, text).map_err(failed)?;
        // Messages name the file, and may quote what the site sent.
        let reworded = |message: &str| {
            message.replace(&file.path().display().to_string(), &self.site.name).replace(char::is_control, " ")
        };
        let read = KeySet::read(file.path()).and_then(|set| set.verifiers(self.ring.key_use));
        let (keys, skipped) = read.map_err(|error| Error::new(reworded(&error.to_string())))?;
        if keys.iter().any(|key| key.is_valid_at(now)) {
            return Ok(keys);
        }
        let why = skipped.first().map(|why| format!("; {}", reworded(why))).unwrap_or_default();
        let kind = if self.ring.key_use.is_foreign() { "usable" } else { "ES256" };
        Err(Error::new(format!("{} sent no {kind} key that is in force{why}", self.site.name)))
    }

    fn check_nothing_is_lost(&self) -> Result<()> {
        let is_ours = |key: &Key| self.ring.can_sign(key) || matches!(key.material, Material::Shared(_));
        let ours = self.ring.list(0).unwrap_or_default().into_iter().filter(|(key, _)| is_ours(key));
        let decrypting = self.ring.for_decryption().kids().unwrap_or_default();
        let signing: Vec<_> = ours.map(|(key, _)| key.kid).collect();
        let (kind, ours) = if signing.is_empty() { ("decryption", decrypting) } else { ("signing", signing) };
        if ours.is_empty() {
            return Ok(());
        }
        let file = self.ring.key_set.display();
        Err(Error::new(format!(
            "following a URL would replace `{file}`, which has your own {kind} key {}",
            one_of(ours)
        ))
        .help("give the outside service an [[issuer]] with a `keys` file of its own, or move this file away"))
    }

    fn check_ids_are_free(&self, keys: &[Key]) -> Result<()> {
        let issuers = Policy::load(&self.policy).map(|policy| policy.bundle.issuers).unwrap_or_default();
        let mut others = issuers.iter().filter(|issuer| issuer.name != self.ring.issuer);
        match others.find_map(|other| shared_kid(&other.keys, keys.iter().map(|key| &key.kid))) {
            Some(kid) => Err(Error::new(format!("another issuer already has a key {}", quoted(kid)))),
            None => Ok(()),
        }
    }
}
