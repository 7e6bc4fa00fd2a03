//! Retention: deleting what has passed its time, and moving old audit records to files. It is off until asked for.
//!
//! Each step is a short write of its own, so that requests wait for little and a crash costs nothing.

mod archive;
mod expiry;
mod timer;
mod viewers;

use catgate_control::Error;

pub(crate) use self::timer::Timer;
use crate::audit::Folder;
use crate::base::{ApiResult, Retention};
use crate::state::Service;
use crate::store::{Database, Tables};

/// Rows in one write.
const BATCH: u32 = 500;
/// Held for each write, so that replicas do not work on the same rows.
const LOCK: &str = "retention";

/// One pass over everything.
struct Round<'a> {
    service: &'a Service,
    database: &'a Database,
    settings: &'a Retention,
    folder: Folder,
    now: i64,
    goes_on: &'a dyn Fn() -> bool,
}

impl Service {
    /// Does all that the settings of retention make due, for as long as `goes_on` says. A failure is reported.
    pub fn retain(&self, goes_on: impl Fn() -> bool) {
        let settings = &self.0.settings.retention;
        let folder = Folder::of(self.home(), settings.folder.as_deref(), false);
        let (database, now) = (self.database(), self.clock().now());
        let round = Round { service: self, database, settings, folder, now, goes_on: &goes_on };
        // A folder that cannot be written must not keep addresses past their time.
        let outcomes =
            [Round::prune_sessions, Round::forget_addresses, Round::archive, Round::expire].map(|job| job(&round));
        self.report("retention", outcomes.into_iter().try_for_each(|outcome| outcome.map_err(Error::from)));
    }
}

impl Round<'_> {
    /// Runs `step` in one write after another, until it has no more to do or another replica is at work.
    fn repeat(&self, step: impl Fn(&Tables) -> ApiResult<bool>) -> ApiResult<()> {
        while (self.goes_on)() && self.database.write(|db| Ok(db.try_lock(LOCK)? && step(db)?))? {}
        Ok(())
    }

    /// A revocation that lapsed before this time can refuse no token, even a renewed one.
    fn oldest_renewal(&self) -> i64 {
        self.now - i64::from(self.service.policy().feed.renewable_for)
    }
}
