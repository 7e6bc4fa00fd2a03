//! Giving the master keys to Vault, and taking them back. The keys stay the same, so nothing is sealed again.

use catgate_control::{Error, Result};
use serde_json::json;

use super::keeper::TransitKey;
use super::master::MasterKeys;
use super::vault::{MASTER_KEY, Vault};
use crate::store::Database;

impl Vault {
    /// Asks Vault for any wrapped master keys now, so that no write waits for it. Whatever needs them reports a failure.
    pub fn fetch_master_keys(&self) {
        drop(MasterKeys::read(&self.master_keys));
    }

    /// With no file yet, the first master key is made here, and is never on the disk in the clear.
    pub fn wrap_master_keys(&self, database: &Database, transit: &TransitKey, now_ms: i64) -> Result<()> {
        self.rewrite(database, now_ms, "master_keys_wrapped", |masters| match masters {
            Some(masters) => masters.moved_to(Some(transit)),
            None => {
                let mut masters = MasterKeys::empty().moved_to(Some(transit))?;
                masters.add().map(|_| masters)
            }
        })
    }

    pub fn unwrap_master_keys(&self, database: &Database, now_ms: i64) -> Result<()> {
        self.rewrite(database, now_ms, "master_keys_unwrapped", |masters| wrapped(masters)?.moved_to(None))
    }

    /// After this, the file needs no earlier version of the transit key.
    pub fn rewrap_master_keys(&self, database: &Database, now_ms: i64) -> Result<()> {
        self.rewrite(database, now_ms, "master_keys_rewrapped", |masters| {
            let mut masters = wrapped(masters)?;
            masters.rewrap().map(|()| masters)
        })
    }

    /// Vault is called outside any write, so that a slow answer holds up no viewer.
    fn rewrite(
        &self,
        database: &Database,
        now_ms: i64,
        kind: &str,
        change: impl FnOnce(Option<MasterKeys>) -> Result<MasterKeys>,
    ) -> Result<()> {
        let path = &self.master_keys;
        let before = std::fs::read(path).ok();
        let mut changed = change(path.exists().then(|| MasterKeys::read(path)).transpose()?)?;
        Ok(database.write(|db| {
            let tx = self.within(db, now_ms);
            db.lock(MASTER_KEY)?;
            // This refuses a file that is another database's, or the lack of one that the database needs.
            if before.is_some() || !db.masters_in_use()?.is_empty() {
                tx.master_keys()?;
            }
            if std::fs::read(path).ok() != before {
                return Err(Error::file("rewrite", path, "it changed meanwhile").help("run this again").into());
            }
            // A key that waits for a rotation's second run has copies in the old form, so that rotation starts afresh.
            if let Some(chosen) = tx.chosen_master_key()? {
                changed.seal_with(&chosen)?;
                changed.retain(&db.masters_in_use()?);
            }
            tx.audit(kind, json!({ "vault": changed.vault() }))?;
            Ok(changed.write(path)?)
        })?)
    }
}

fn wrapped(masters: Option<MasterKeys>) -> Result<MasterKeys> {
    masters.filter(|masters| masters.vault().is_some()).ok_or_else(|| {
        Error::new("Vault does not hold the master keys").help("`catgate content master-key wrap` gives them to it")
    })
}
