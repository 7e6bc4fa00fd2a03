//! The publisher, and what both of its jobs use.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use catgate_control::deploy::Target;
use catgate_control::{Result, random};
use catgate_core::revocation::Head;
use catgate_core::text::to_base64;

use super::restart::Restart;
use crate::clock::{Clock, SECOND};
use crate::failure::{Attempt, Failure};
use crate::health::Health;
use crate::ledger::{Digest, Ledger, Writer};
use crate::schedule::Schedule;
use crate::source::{Journal, PolicySource};
use crate::store::{Change, Destination, Found, Store};
use crate::vault::Vault;
use crate::{Event, Report};

/// A time in a ledger that is further ahead than this came from a wrong clock, and must not block anyone.
const MOST_SKEW: i64 = 120 * SECOND;

/// What to overwrite although the store's may be newer, and to send in full. Each applies to one write.
#[derive(Clone, Copy, Default)]
pub struct Force {
    pub policy: bool,
    pub revocations: bool,
}

pub struct Publisher {
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) report: Report,
    pub(crate) store: Box<dyn Store>,
    pub(crate) source: PolicySource,
    pub(crate) journal: Journal,
    pub(crate) schedule: Schedule,
    pub(crate) health: Health,
    pub(super) vault: Option<Vault>,
    /// The restart that Spin was waiting for at the last release.
    pub(super) restart: Option<Restart>,
    pub(super) has_restarted: bool,
    pub(super) platform: Option<Target>,
    pub(super) holder: String,
    pub(super) force: Force,
    pub(super) doubt: Doubt,
    /// The store and the policy of which the folder's memory was last brought up to date.
    pub(super) agreed: Option<(String, Digest)>,
}

/// A store as it was just read.
pub(crate) struct View {
    pub(super) found: Found,
    pub(super) ledger: Ledger,
    pub(super) writer: Writer,
    pub(super) read_at: i64,
}

/// Entries on which a write may still land, where writes are not transactions: one that timed out, or someone else's.
///
/// Each is sent once more at the time that it has here.
#[derive(Default)]
pub(super) struct Doubt(pub BTreeMap<String, i64>);

impl Doubt {
    pub(super) fn add<'a>(&mut self, keys: impl Iterator<Item = &'a str>, store: &dyn Store, now: i64) {
        if let Some(delay) = store.pace().settles_in {
            self.0.extend(keys.map(|key| (key.into(), now + delay)));
        }
    }
}

impl Publisher {
    /// Reads the policy. It calls no one yet.
    pub fn new(
        policy: &Path,
        destination: Destination,
        force: Force,
        clock: Arc<dyn Clock>,
        report: Report,
    ) -> Result<Self> {
        let holder = to_base64(random::<12>()?);
        let source = PolicySource::open(policy, &report)?;
        Ok(Self {
            journal: Journal::read(&source.feed),
            source,
            platform: destination.platform(),
            store: destination.store(policy, &holder, &clock)?,
            schedule: Schedule::default(),
            doubt: Doubt::default(),
            agreed: None,
            health: Health::new(Arc::clone(&clock)),
            vault: None,
            restart: None,
            has_restarted: false,
            holder,
            force,
            clock,
            report,
        })
    }

    /// Sends Spin's secrets there, so that a new one needs no restart.
    pub fn keep_secrets_in(&mut self, vault: Vault) {
        self.vault = Some(vault);
    }

    /// Takes the operator's word that Spin now has the secrets that were last published.
    pub fn note_restart(&mut self) {
        self.has_restarted = true;
    }

    pub fn health(&self) -> Health {
        self.health.clone()
    }

    pub(crate) fn look(&mut self) -> Attempt<View> {
        let found = self.store.read()?;
        let head = found.head.as_ref().and_then(|head| Head::read(head.as_bytes()));
        self.health.note_head(head.map(|head| (head.sequence, head.fresh_until)));
        let (mut ledger, writer) = Ledger::of(found.ledger.as_deref(), found.marks(), |key| self.store.entry(key))?;
        let now = self.clock.now();
        if ledger.claim.take().is_some_and(|claim| claim.holder != self.holder && is_ahead(claim.until, now)) {
            return Err(Failure::wait(
                now + SECOND,
                "another publisher is writing to the store, or was until just now",
            ));
        }
        for (key, _) in self.doubt.0.iter().filter(|&(_, &due)| due <= now) {
            ledger.shards.remove(key);
            ledger.rights.remove(key);
        }
        if writer == Writer::Other
            && let Ok(good) = self.source.good()
        {
            self.doubt.add(good.rights.digests.keys().map(String::as_str), &*self.store, now);
        }
        Ok(View { found, ledger, writer, read_at: now })
    }

    pub(super) fn warn(&self, message: impl Into<String>) {
        (self.report)(Event::Warning(message.into()));
    }
}

/// Writes, and keeps `doubt` up to date. It takes the publisher's fields apart, since a change borrows others.
pub(super) fn write(
    store: &mut dyn Store,
    doubt: &mut Doubt,
    clock: &dyn Clock,
    view: &View,
    change: &Change,
) -> Attempt<()> {
    let written = store.write(change);
    if written.is_ok() {
        // The ledger now lists these only where they have been sent again.
        doubt.0.retain(|_, due| *due > view.read_at);
    }
    if written.as_ref().is_err_and(|failure| !failure.is_wait()) || view.writer == Writer::Other {
        doubt.add(change.data.iter().map(|&(key, _)| key), store, clock.now());
    }
    written
}

pub(super) fn is_ahead(time: i64, now: i64) -> bool {
    (now + 1..now + MOST_SKEW).contains(&time)
}

/// The end of a summary.
pub(super) fn sent(count: usize, noun: &str) -> String {
    match count {
        0 => String::new(),
        1 => format!(", 1 {noun} sent"),
        _ => format!(", {count} {noun}s sent"),
    }
}
