//! Playback sessions, with all that hangs on them, and addresses.

use catgate_control::time::{DAY, HOUR};
use serde_json::json;

use super::{BATCH, Round};
use crate::accounts::pseudonym;
use crate::audit;
use crate::base::ApiResult;
use crate::store::{Head, Mark, Tables};

/// Finding them reads whole tables, so one look takes many.
const MOST_ENDED_AT_ONCE: u32 = 100 * BATCH;

impl Round<'_> {
    pub(super) fn prune_sessions(&self) -> ApiResult<()> {
        let Some(keep) = self.settings.sessions else { return Ok(()) };
        let before = self.out_of_use_before(keep);
        self.repeat(|db| prune_some(db, before))?;
        let accounts = self.database.snapshot(|db| db.accounts_with_ended_terms(before, MOST_ENDED_AT_ONCE))?;
        let mut batches = accounts.chunks(BATCH as usize);
        batches.try_for_each(|accounts| self.repeat(|db| db.delete_ended_terms(accounts, before).map(|()| false)))
    }

    pub(super) fn forget_addresses(&self) -> ApiResult<()> {
        let Some(keep) = self.settings.addresses else { return Ok(()) };
        self.repeat(|db| Ok(db.forget_networks(self.out_of_use_before(keep), BATCH)? > 0))?;
        self.forget_addresses_before((self.now - keep).div_euclid(DAY))
    }

    /// Deletes the keys of the days before `day`, so that their addresses open nowhere, even in a file.
    pub(super) fn forget_addresses_before(&self, day: i64) -> ApiResult<()> {
        self.repeat(|db| {
            if db.day_keys_before(&audit::day_key_id(day))?.is_empty() {
                return Ok(false);
            }
            audit::chain_all_pending(db)?;
            db.day_keys_before(&audit::day_key_id(day))?.iter().try_for_each(|id| db.delete_audit_key(id))?;
            audit::append(db, self.now * 1000, audit::ADDRESSES_FORGOTTEN, json!({ "before": day * DAY }))
                .map(|()| false)
        })
    }

    /// However short `keep` is, a playback session stays for as long as one of its tokens can play.
    fn out_of_use_before(&self, keep: i64) -> i64 {
        let lifetime = i64::from(self.service.0.live.current().issuer.max_lifetime);
        (self.now - keep).min(self.oldest_renewal() - lifetime - HOUR)
    }
}

fn prune_some(db: &Tables, before: i64) -> ApiResult<bool> {
    let (mut ids, mut pseudonyms) = (Vec::new(), Vec::new());
    for [id, account, title] in db.sessions_before(before, BATCH)? {
        pseudonyms.extend([pseudonym(db, &account, None)?, pseudonym(db, &account, Some(&title))?]);
        ids.push(id);
    }
    if ids.is_empty() {
        return Ok(false);
    }
    db.delete_sessions(&ids, &pseudonyms)?;
    let seq = before.max(db.audit_mark(Mark::SessionsPruned)?.seq);
    db.set_audit_mark(Mark::SessionsPruned, &Head { seq, ..Head::default() }).map(|()| true)
}
