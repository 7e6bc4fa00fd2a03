//! Starting a service, and keeping it up to date.

use std::path::Path;
use std::sync::{Arc, Mutex};

use catgate_control::{Error, Result};
use catgate_core::text::duration;

use crate::audit::{self, SavedHead};
use crate::base::Settings;
use crate::credentials::{Credentials, Role};
use crate::home::Home;
use crate::state::{Journal, Keys, Live, Service, Shared};
use crate::store::Shelf;
use crate::{content, keys};

impl Service {
    /// Makes whatever a first start lacks: a signing key, a standby, the database and the credentials.
    pub fn open(policy: &Path, mut settings: Settings) -> Result<Self> {
        if settings.publish_delay >= settings.overlap {
            let [delay, overlap] = [settings.publish_delay, settings.overlap].map(|time| duration(time.unsigned_abs()));
            return Err(Error::new(format!("the publish delay, {delay}, must be shorter than the overlap, {overlap}"))
                .help("otherwise an edge could learn too late that a key has retired"));
        }
        let home = Home::of(policy, settings.issuer.as_deref())?;
        settings.issuer = Shelf::of(policy).map(|shelf| shelf.issuer).or(settings.issuer);
        let _lock = home.lock()?;
        keys::ensure_first(policy, &settings)?;
        let live = Live::load(policy, &settings)?;
        let database = home.database()?;
        let credentials = Credentials::default();
        credentials.serve(&[Role::Backend, Role::Admin], &home, &database)?;
        SavedHead::of(&home).advance(&database)?;

        let service = Self(Arc::new(Shared {
            keys: Mutex::new(Keys::new(settings.clock.now())),
            journal: Journal::read(&live.current().policy.feed, &database)?,
            faults: Mutex::default(),
            events: Mutex::default(),
            revoking_streams: Mutex::default(),
            settings,
            home,
            credentials,
            live,
            database,
            _lock,
        }));
        service.note_lost_keys()?;
        service.turn_keys()?;
        service.report("keys", service.check_lost_keys());
        // Edges go on with their last snapshot, so a damaged journal need not stop every viewer.
        service.report("revocations", service.copy_journal().map_err(Error::from));
        service.report("replicas", service.answer_roll());
        Ok(service)
    }

    /// Follows the policy and the journal, rotates keys that are due, and chains the audit trail and saves its head.
    ///
    /// The server calls it every second. A failure is reported, and tried again the next time.
    pub fn maintain(&self) {
        self.report("policy", self.reload());
        self.report("streams", self.maintain_streams().map_err(Error::from));
        self.report("vault", content::vault_health());
        self.report("revocations", self.copy_journal().map_err(Error::from));
        let turned = self.turn_keys().map_err(Error::from);
        self.report("keys", turned.and_then(|()| self.check_lost_keys()).and_then(|()| self.check_published()));
        self.report("replicas", self.answer_roll());
        let chained = audit::keep_up(self.database()).map_err(Error::from);
        self.report("audit", chained.and_then(|()| SavedHead::of(self.home()).advance(self.database())));
    }
}
