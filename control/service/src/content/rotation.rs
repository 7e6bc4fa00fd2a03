//! Starting and rotating the master key. At every step, the file opens all that the database holds.

use catgate_control::Result;
use serde_json::json;

use super::vault::{Transaction, Vault, epoch_context};
use crate::base::ApiResult;
use crate::store::{Database, StoredKey};

impl Vault {
    /// Seals every stored key under a new master key, and then drops the old. It returns how many content keys there are.
    pub fn rotate_master_key(&self, database: &Database, now_ms: i64) -> Result<usize> {
        let resealed = database.write(|db| self.within(db, now_ms).reseal())?;
        // Only once that is on the disk.
        database.write(|db| {
            let tx = self.within(db, now_ms);
            let mut masters = tx.master_keys()?;
            masters.retain(&db.masters_in_use()?);
            Ok(masters.write(tx.master_keys)?)
        })?;
        Ok(resealed)
    }
}

impl Transaction<'_> {
    /// Fails unless the file of master keys is the one that goes with this database.
    pub(crate) fn check_master_keys(&self) -> ApiResult<()> {
        self.master_keys()?;
        self.open_keys(self.db.one_key_under_each_master()?).map(drop)
    }

    fn reseal(&self) -> ApiResult<usize> {
        let mut masters = self.master_keys()?;
        let id = masters.add()?;
        let keys = self.db.content_keys(None)?;
        for StoredKey { info, sealed } in &keys {
            let new = masters.seal(&info.context(), &masters.open::<16>(&info.context(), sealed)?)?;
            self.db.reseal_content_key(&info.kid, &new)?;
        }
        for (session, epoch, sealed) in self.db.epoch_keys()? {
            let context = epoch_context(&session, epoch);
            let new = masters.seal(&context, &masters.open::<32>(&context, &sealed)?)?;
            self.db.reseal_epoch_key(&session, epoch, &new)?;
        }
        self.audit("master_key_rotated", json!({ "master_key": id, "count": keys.len() }))?;
        // Before the commit, and beside the old key, so that a crash on either side of it loses nothing.
        masters.write(self.master_keys)?;
        Ok(keys.len())
    }
}
