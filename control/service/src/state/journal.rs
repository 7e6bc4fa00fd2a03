//! The revocation journal, as the service last read it.

use std::sync::Mutex;
use std::time::Instant;

use catgate_control::revocation::{Feed, Revocations};

use crate::audit;
use crate::base::ApiResult;
use crate::store::Database;

pub(crate) struct Journal {
    /// Held while copying, so that each change is copied once.
    pub copying: Mutex<()>,
    pub revocations: Mutex<Revocations>,
    pub look: Mutex<Look>,
}

/// A replica's last look at what the others have changed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Look {
    pub began: Option<Instant>,
    /// A thread has set out to take the next.
    pub is_being_renewed: bool,
    pub key_set: Option<i64>,
}

impl Journal {
    pub fn read(feed: &Feed, database: &Database) -> ApiResult<Self> {
        let mut revocations = Revocations::read(feed);
        recall_audited(database, &mut revocations)?;
        Ok(Self { copying: Mutex::default(), revocations: Mutex::new(revocations), look: Mutex::default() })
    }
}

/// Reminds `revocations` of any change that the audit trail has and the journal's files have lost.
pub fn recall_audited(database: &Database, revocations: &mut Revocations) -> ApiResult<()> {
    // There the journal and the trail are in one database, and neither can be behind the other.
    if database.is_shared() {
        return Ok(());
    }
    database.read(|db| {
        let copied = db.journal_copied()?;
        let can_mend = revocations.check().is_err() && copied.sequence >= revocations.sequence().max(1);
        if revocations.has_reached(&copied) && !can_mend {
            return Ok(());
        }
        revocations.recall(audit::revocations(db)?);
        Ok(())
    })
}
