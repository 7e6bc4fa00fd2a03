//! Sealing the signing keys that replicas keep in their database.

use catgate_control::Result;

use super::vault::{MASTER_KEY, Vault, read_master_keys};
use crate::base::ApiResult;
use crate::store::{Sealed, Sealer, Tables};

impl Vault {
    /// Records the key that a new shared database seals with. The file is made if nothing is sealed yet.
    pub(crate) fn choose_first_master_key(&self, db: &Tables) -> ApiResult<()> {
        let tx = self.within(db, 0);
        tx.check_master_keys()?;
        db.set_state(MASTER_KEY, tx.master_keys()?.ids().pop().unwrap_or_default().as_bytes())
    }
}

impl Sealer for Vault {
    fn seal(&self, db: &Tables, name: &str, secret: &[u8]) -> ApiResult<Sealed> {
        Ok(self.within(db, 0).master_keys()?.seal(&document_context(name), secret)?)
    }

    fn open(&self, name: &str, sealed: &Sealed) -> Result<Vec<u8>> {
        read_master_keys(&self.master_keys, true)?.open_as(&document_context(name), sealed)
    }

    fn ids(&self) -> Result<Vec<String>> {
        Ok(read_master_keys(&self.master_keys, true)?.ids_in_hand())
    }
}

/// So that a row which is given another name does not open.
pub(super) fn document_context(name: &str) -> String {
    format!("catgate document v1 {name}")
}
