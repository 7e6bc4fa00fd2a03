//! Starting and rotating the master key. At every step, the file opens all that the database holds.

use std::time::{Duration, Instant};

use catgate_control::{Error, Result, time};
use serde_json::json;

use super::master::MasterKeys;
use super::sealer::document_context;
use super::vault::{MASTER_KEY, Transaction, Vault, epoch_context};
use crate::base::ApiResult;
use crate::store::{Database, StoredKey};

/// Long enough for a replica that has the new file to say so.
const ROLL_CALL: Duration = Duration::from_secs(6);
/// Long enough for a request that has read a key from the database to open it.
const IN_FLIGHT: Duration = Duration::from_secs(1);

impl Vault {
    /// Seals every stored key under a new master key, and then drops the old. It returns how many content keys there are.
    ///
    /// While a running replica lacks the new key, it only adds that to the file, and fails. The next call goes on from there.
    pub fn rotate_master_key(&self, database: &Database, now_ms: i64) -> Result<usize> {
        let next = database.is_shared().then(|| self.hand_out_next(database, now_ms)).transpose()?;
        let resealed = database.write(|db| self.within(db, now_ms).reseal(next))?;
        if database.is_shared() {
            std::thread::sleep(IN_FLIGHT);
        }
        // Only once that is on the disk.
        database.write(|db| {
            db.lock(MASTER_KEY)?;
            let tx = self.within(db, now_ms);
            let mut masters = tx.master_keys()?;
            masters.retain(&db.masters_in_use()?);
            Ok(masters.write(tx.master_keys)?)
        })?;
        Ok(resealed)
    }

    /// The id of a key that has sealed nothing yet, once every running replica has it.
    fn hand_out_next(&self, database: &Database, now_ms: i64) -> Result<String> {
        let next = database.write(|db| {
            db.lock(MASTER_KEY)?;
            let tx = self.within(db, now_ms);
            tx.check_master_keys()?;
            let (mut masters, chosen) = (MasterKeys::read(tx.master_keys)?, tx.chosen_master_key()?);
            if let Some(waiting) = masters.ids().pop().filter(|newest| Some(newest) != chosen.as_ref()) {
                return Ok(waiting);
            }
            let next = masters.add()?;
            Ok(masters.write(tx.master_keys).map(|()| next)?)
        })?;
        let began = Instant::now();
        loop {
            let mut lacking = database.read(|db| db.running_replicas(time::now()))?;
            lacking.retain(|replica| !replica.master_keys.contains(&next));
            if lacking.is_empty() {
                return Ok(next);
            }
            if began.elapsed() > ROLL_CALL {
                let (file, names) = (self.master_keys.display(), lacking.iter().map(|replica| replica.name.as_str()));
                let names = names.collect::<Vec<_>>().join(", ");
                return Err(Error::new(format!("`{file}` has a new master key, which these replicas lack: {names}"))
                    .help("nothing is sealed under it yet: copy the file to every replica, and run this again"));
            }
            std::thread::sleep(ROLL_CALL / 30);
        }
    }
}

impl Transaction<'_> {
    /// Fails unless the file of master keys is the one that goes with this database.
    pub(crate) fn check_master_keys(&self) -> ApiResult<()> {
        let masters = self.master_keys()?;
        for (name, sealed) in self.db.sealed_documents()? {
            masters.open_as::<Vec<u8>>(&document_context(&name), &sealed)?;
        }
        self.open_keys(self.db.one_key_under_each_master()?).map(drop)
    }

    /// Under `next`, or else under a new key.
    fn reseal(&self, next: Option<String>) -> ApiResult<usize> {
        self.db.take_time()?;
        self.db.lock(MASTER_KEY)?;
        let mut masters = self.master_keys()?;
        let id = next.map_or_else(|| masters.add(), Ok)?;
        masters.seal_with(&id)?;
        if self.db.is_shared() {
            self.db.set_state(MASTER_KEY, id.as_bytes())?;
        }
        for (name, sealed) in self.db.sealed_documents()? {
            let context = document_context(&name);
            self.db
                .reseal_document(&name, &masters.seal(&context, &masters.open_as::<Vec<u8>>(&context, &sealed)?)?)?;
        }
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
