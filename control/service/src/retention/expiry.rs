//! Deleting archived files that have passed their time, and the keys that only they needed.

use catgate_control::time::DAY;
use serde_json::json;

use super::{BATCH, Round};
use crate::audit;
use crate::base::ApiResult;
use crate::store::Mark;

impl Round<'_> {
    pub(super) fn expire(&self) -> ApiResult<()> {
        if self.settings.archive_after.is_none() {
            return Ok(());
        }
        let before = (self.now - self.settings.audit).div_euclid(DAY) * DAY;
        let earlier = self.database.read(|db| db.audit_mark(Mark::Expired))?;
        self.repeat(|db| {
            db.delete_lapsed_revocations(self.oldest_renewal())?;
            let Some(file) = db.audit_files(0)?.into_iter().take_while(|file| file.newest < before).last() else {
                return Ok(false);
            };
            db.expire_audit_files(&file.last)?;
            let details = json!({ "head": file.last.to_string(), "before": before });
            audit::append(db, self.now * 1000, audit::EXPIRY, details)?;
            // In this write, so that no check finds the files gone and no record of that.
            audit::chain_all_pending(db).map(|()| false)
        })?;
        let (expired, files) = self.database.snapshot(|db| Ok((db.audit_mark(Mark::Expired)?, db.audit_files(0)?)))?;
        // Each replica sees to its own folder.
        self.folder.expire(expired.seq, before)?;
        if expired == earlier {
            return Ok(());
        }
        let oldest = files.iter().map(|file| file.oldest).min().unwrap_or(before).min(before);
        // Records still in the database may be as old, when archiving has only just been asked for.
        let first = self.database.read(|db| db.audit_page(0, &Default::default(), 1))?.pop();
        let first = first.and_then(|(_, text, hash)| audit::Stored::new(text, hash).time()).unwrap_or(before);
        self.forget_addresses_before(oldest.min(first).div_euclid(DAY) - 1)?;
        self.delete_unused_keys()
    }

    fn delete_unused_keys(&self) -> ApiResult<()> {
        for ids in self.database.snapshot(|db| db.unused_audit_keys())?.chunks(BATCH as usize) {
            self.repeat(|db| {
                audit::chain_all_pending(db)?;
                db.delete_unused_audit_keys(ids).map(|()| false)
            })?;
        }
        Ok(())
    }
}
