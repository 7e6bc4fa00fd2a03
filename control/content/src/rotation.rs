//! Starting and rotating the master key. At every step, the file opens all that the database holds.

use catgate_control::{Error, Result};
use catgate_service::{ApiResult, Database};
use serde_json::json;

use crate::epochs;
use crate::keys::{COLUMNS, StoredKey};
use crate::master::{MasterKeys, Sealed};
use crate::store::{Store, Vault};

impl Vault {
    /// Seals every stored key under a new master key, and then drops the old. It returns how many content keys there are.
    pub fn rotate_master_key(&self, database: &Database, now_ms: i64) -> Result<usize> {
        let resealed = database.write(|db| self.store(db, now_ms).reseal())?;
        // Only once that is on the disk.
        database.write(|db| {
            let store = self.store(db, now_ms);
            let mut masters = store.master_keys()?;
            masters.retain(&store.masters_in_use()?);
            Ok(masters.write(store.master_keys)?)
        })?;
        Ok(resealed)
    }
}

impl Store<'_> {
    /// Fails unless the file of master keys is the one that goes with this database.
    pub(crate) fn check_master_keys(&self) -> ApiResult<()> {
        self.master_keys()?;
        let one_of_each = format!("SELECT {COLUMNS} FROM content_keys GROUP BY master");
        self.open_keys(self.rows(&one_of_each, [], StoredKey::read)?).map(drop)
    }

    /// For sealing. The file is made only while nothing is sealed, and is refused if it is another database's.
    pub(crate) fn master_keys(&self) -> ApiResult<MasterKeys> {
        let newest = format!("SELECT {COLUMNS} FROM content_keys ORDER BY number DESC LIMIT 1");
        let newest = self.rows(&newest, [], StoredKey::read)?.pop();
        if newest.is_none() && !self.master_keys.exists() {
            let mut masters = MasterKeys::empty();
            masters.add()?;
            masters.write(self.master_keys)?;
        }
        let help = "content keys are sealed under it: restore it from a backup, or name it with --master-keys";
        let explain = |error: Error| if self.master_keys.exists() { error } else { error.help(help) };
        let masters = MasterKeys::read(self.master_keys).map_err(explain)?;
        newest.map(|key| masters.open::<16>(&key.info.context(), &key.sealed)).transpose()?;
        Ok(masters)
    }

    fn masters_in_use(&self) -> ApiResult<Vec<String>> {
        self.rows("SELECT master FROM content_keys UNION SELECT master FROM epoch_keys", [], |row| row.get(0))
    }

    fn reseal(&self) -> ApiResult<usize> {
        let mut masters = self.master_keys()?;
        let id = masters.add()?;
        let keys = self.rows(&format!("SELECT {COLUMNS} FROM content_keys"), [], StoredKey::read)?;
        for StoredKey { info, sealed } in &keys {
            let new = masters.seal(&info.context(), &masters.open::<16>(&info.context(), sealed)?)?;
            let update = "UPDATE content_keys SET master = ?, secret = ? WHERE kid = ?";
            self.execute(update, (new.master, new.bytes, &info.kid))?;
        }
        let epoch_keys = self.rows("SELECT session, epoch, master, secret FROM epoch_keys", [], |row| {
            Ok((row.get::<_, String>(0)?, row.get(1)?, Sealed { master: row.get(2)?, bytes: row.get(3)? }))
        })?;
        for (session, epoch, sealed) in epoch_keys {
            let context = epochs::context(&session, epoch);
            let new = masters.seal(&context, &masters.open::<32>(&context, &sealed)?)?;
            let update = "UPDATE epoch_keys SET master = ?, secret = ? WHERE session = ? AND epoch = ?";
            self.execute(update, (new.master, new.bytes, session, epoch))?;
        }
        self.audit("master_key_rotated", json!({ "master_key": id, "count": keys.len() }))?;
        // Before the commit, and beside the old key, so that a crash on either side of it loses nothing.
        masters.write(self.master_keys)?;
        Ok(keys.len())
    }
}
