//! The handle on a running service.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::http::HeaderMap;
use catgate_control::Result;
use catgate_control::files::Lock;
use catgate_control::policy::Policy;
use catgate_control::revocation::{Kind, Revocations};
use catgate_core::config::Fallback;

use super::journal::Journal;
use super::keys::Keys;
use super::live::Live;
use crate::audit;
use crate::base::{ApiResult, Clock, Settings, in_turn, lock};
use crate::credentials::{Credentials, Role};
use crate::home::Home;
use crate::store::{Database, Session};

/// Cheap to clone. The database is free for another service once the last clone is dropped.
#[derive(Clone)]
pub struct Service(pub(crate) Arc<Shared>);

/// Locks are taken in the order of the fields.
pub(crate) struct Shared {
    pub settings: Settings,
    pub home: Home,
    pub credentials: Credentials,
    pub keys: Mutex<Keys>,
    pub live: Live,
    /// Held while ended streams are revoked.
    pub revoking_streams: Mutex<()>,
    pub journal: Journal,
    pub database: Database,
    /// The parts whose upkeep last failed, each with its cause.
    pub faults: Mutex<BTreeMap<&'static str, String>>,
    /// For the metrics, by event and outcome.
    pub events: Mutex<BTreeMap<(&'static str, &'static str), u64>>,
    pub _lock: Option<Lock>,
}

impl Service {
    /// Says so when a fault starts, changes or ends.
    pub(crate) fn report(&self, part: &'static str, outcome: Result<()>) {
        let fault = outcome.err().map(|error| error.to_line());
        let earlier = match &fault {
            Some(fault) => lock(&self.0.faults).insert(part, fault.clone()),
            None => lock(&self.0.faults).remove(part),
        };
        if earlier != fault {
            self.notice(&format!("{part}: {}", fault.as_deref().unwrap_or("in order again")));
        }
    }

    /// Adds one to `catgate_events_total`.
    pub fn count(&self, event: &'static str, outcome: &'static str) {
        *lock(&self.0.events).entry((event, outcome)).or_default() += 1;
    }

    pub(crate) fn check_credential(&self, role: Role, headers: &HeaderMap) -> ApiResult<()> {
        self.0.credentials.check(role, headers, catgate_control::time::now())
    }

    pub(crate) fn reload_credentials(&self) {
        self.report("credentials", self.0.credentials.reload(self.home(), self.database()));
    }

    /// Runs `work` off the async threads, in its request's turn.
    pub async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> ApiResult<T> + Send + 'static,
    ) -> ApiResult<T> {
        let service = self.clone();
        in_turn(move || work(&service)).await
    }

    pub fn clock(&self) -> &Clock {
        &self.0.settings.clock
    }

    pub fn home(&self) -> &Home {
        &self.0.home
    }

    pub fn database(&self) -> &Database {
        &self.0.database
    }

    /// The last version that loaded.
    pub fn policy(&self) -> Arc<Policy> {
        Arc::clone(&self.0.live.current().policy)
    }

    /// Returns once the record is on the disk. To write it together with a change, use [`audit::append`].
    pub fn audit(&self, kind: &str, details: serde_json::Value) -> ApiResult<()> {
        self.database().write(|db| audit::append(db, self.clock().now_ms(), kind, details))
    }

    /// The playback session with this id, which is a token's `sub`.
    pub fn session(&self, id: &str) -> ApiResult<Option<Session>> {
        self.database().read(|db| db.session(id))
    }

    /// Every revocation that is known. If the journal is at fault, the policy's `on_stale` decides, as at the edge.
    pub(crate) fn revocations(&self) -> ApiResult<MutexGuard<'_, Revocations>> {
        self.catch_up()?;
        let is_strict = self.policy().feed.on_stale == Fallback::Deny;
        let revocations = self.known_revocations();
        if is_strict {
            revocations.check()?;
        }
        Ok(revocations)
    }

    /// It never waits for a database, so with replicas it may be a second behind.
    pub(crate) fn known_revocations(&self) -> MutexGuard<'_, Revocations> {
        let mut revocations = lock(&self.0.journal.revocations);
        if !self.home().is_shared() {
            revocations.catch_up();
        }
        revocations
    }

    /// Whether any of our issuer's tokens under this key would be refused. It answers whatever the journal's state.
    pub(crate) fn is_withdrawn(&self, kid: &str) -> bool {
        let (loaded, now) = (self.0.live.current(), self.clock().now());
        self.known_revocations()
            .of(Kind::Key, kid, now)
            .any(|change| change.scope.covers(&loaded.issuer.name, None, now))
    }

    /// Whether the edge would refuse our tokens that bear this id and were issued at `issued`.
    pub(crate) fn is_revoked(&self, kind: Kind, id: &str, issued: i64) -> ApiResult<bool> {
        let (loaded, now) = (self.0.live.current(), self.clock().now());
        Ok(self
            .revocations()?
            .of(kind, id, now)
            .any(|change| change.scope.covers(&loaded.issuer.name, Some(issued), now)))
    }

    /// Tells the operator. `line` must hold no token or key.
    pub fn notice(&self, line: &str) {
        (self.0.settings.notice)(line);
    }
}
