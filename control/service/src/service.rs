//! The handle on a running service, and its upkeep.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};

use catgate_control::files::Lock;
use catgate_control::policy::Policy;
use catgate_control::time::{DAY, HOUR};
use catgate_control::{Error, Result};
use catgate_core::text::duration;

use crate::accounts::{self, Session};
use crate::audit::{self, SavedHead};
use crate::keys::{self, Keys};
use crate::live::Live;
use crate::revocations::Journal;
use crate::{ADMIN_CREDENTIAL, ApiError, ApiResult, BACKEND_CREDENTIAL, Clock, Credential, Database, Home, lock};

/// Periods are in seconds. `docs/service.md` explains each setting under its flag.
#[derive(Clone)]
pub struct Settings {
    /// With none, the policy's only one.
    pub issuer: Option<String>,
    /// With 0, keys rotate only on request.
    pub rotate_every: i64,
    pub overlap: i64,
    pub publish_delay: i64,
    /// New playback sessions in an hour.
    pub sessions_per_account: u32,
    pub sessions_per_title: u32,
    /// Proxies between a viewer and the service.
    pub trusted_hops: u8,
    pub clock: Clock,
    /// Takes each line for the operator.
    pub notice: Arc<dyn Fn(&str) + Send + Sync>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            issuer: None,
            rotate_every: 7 * DAY,
            overlap: DAY,
            publish_delay: HOUR,
            sessions_per_account: 120,
            sessions_per_title: 10,
            trusted_hops: 0,
            clock: Clock::default(),
            notice: Arc::new(|_| {}),
        }
    }
}

/// Cheap to clone. The database is free for another service once the last clone is dropped.
#[derive(Clone)]
pub struct Service(pub(crate) Arc<Shared>);

/// Locks are taken in the order of the fields.
pub(crate) struct Shared {
    pub settings: Settings,
    pub home: Home,
    pub backend: Credential,
    pub admin: Credential,
    pub keys: Mutex<Keys>,
    pub live: Live,
    pub journal: Journal,
    pub database: Database,
    /// The parts whose upkeep last failed, each with its cause.
    pub faults: Mutex<BTreeMap<&'static str, String>>,
    _lock: Lock,
}

impl Service {
    /// Makes whatever a first start lacks: a signing key, a standby, the database and the credentials.
    pub fn open(policy: &Path, settings: Settings) -> Result<Self> {
        if settings.publish_delay >= settings.overlap {
            let [delay, overlap] = [settings.publish_delay, settings.overlap].map(|time| duration(time.unsigned_abs()));
            return Err(Error::new(format!("the publish delay, {delay}, must be shorter than the overlap, {overlap}"))
                .help("otherwise an edge could learn too late that a key has retired"));
        }
        let home = Home::of(policy, settings.issuer.as_deref())?;
        let _lock = home.lock()?;
        keys::ensure_first(policy, &settings)?;
        let live = Live::load(policy, &settings)?;
        let (backend, admin) =
            (Credential::load(&home, BACKEND_CREDENTIAL)?, Credential::load(&home, ADMIN_CREDENTIAL)?);
        if backend == admin {
            return Err(Error::new("the back-end and admin credentials are the same").help(format!(
                "delete `{}`, and the next start makes a new one",
                home.file(ADMIN_CREDENTIAL).display()
            )));
        }
        let database = home.database()?;
        SavedHead::of(&home).advance(&database)?;

        let service = Self(Arc::new(Shared {
            keys: Mutex::new(Keys::load(&database, settings.clock.now())?),
            journal: Journal::read(&live.current().policy.feed, &database)?,
            faults: Mutex::default(),
            settings,
            home,
            backend,
            admin,
            live,
            database,
            _lock,
        }));
        service.turn_keys()?;
        // Edges go on with their last snapshot, so a damaged journal need not stop every viewer.
        service.report("revocations", service.copy_journal().map_err(Error::from));
        Ok(service)
    }

    /// Follows the policy and the journal, rotates keys that are due, and saves the audit trail's head.
    ///
    /// [`crate::Server`] calls it every second. A failure is reported, and tried again the next time.
    pub fn maintain(&self) {
        self.report("policy", self.reload());
        self.report("revocations", self.copy_journal().map_err(Error::from));
        self.report("keys", self.turn_keys().map_err(Error::from).and_then(|()| self.check_published()));
        self.report("audit", SavedHead::of(self.home()).advance(self.database()));
    }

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

    /// Runs `work` off the async threads.
    pub async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> ApiResult<T> + Send + 'static,
    ) -> ApiResult<T> {
        let service = self.clone();
        tokio::task::spawn_blocking(move || work(&service)).await.map_err(ApiError::unavailable)?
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
        self.database().read(|db| accounts::session(db, id))
    }

    /// Tells the operator. `line` must hold no token or key.
    pub fn notice(&self, line: &str) {
        (self.0.settings.notice)(line);
    }
}
