//! Which signing keys each store has been given. The publisher writes it, and the token service waits for it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use catgate_core::config::Bundle;
use serde::{Deserialize, Serialize};

use crate::files::{self, Access, to_json};
use crate::shared::{self, RECEIPTS, Shared};
use crate::{Error, Result};

const VERSION: u32 = 1;
const FILE: &str = "receipt.json";

/// A stored format.
#[derive(Serialize, Deserialize)]
struct Receipt {
    v: u32,
    kids: BTreeSet<String>,
}

/// It holds a folder for each store that this policy has been published to.
pub fn stores_folder(policy: &Path) -> PathBuf {
    files::folder_of(policy).join("private/published")
}

/// Notes a store that is about to be published to, so that it is waited for even if that fails.
pub fn expect(store: &Path) -> Result<()> {
    let (receipts, name) = Receipts::of_store(store);
    if receipts.read(&name)?.is_some() { Ok(()) } else { receipts.save(&name, BTreeSet::new()) }
}

pub fn confirm(store: &Path, published: &Bundle) -> Result<()> {
    let (receipts, name) = Receipts::of_store(store);
    receipts.save(&name, published.issuers.iter().flat_map(|issuer| &issuer.keys).map(|key| key.kid.clone()).collect())
}

/// The name of a store that is not known to have this key.
pub fn store_without(policy: &Path, kid: &str) -> Result<Option<String>> {
    Ok(Receipts::of(policy).all()?.into_iter().find(|(_, kids)| !kids.contains(kid)).map(|(store, _)| store))
}

/// One policy's.
pub struct Receipts {
    folder: PathBuf,
    shared: Option<Arc<dyn Shared>>,
}

impl Receipts {
    pub fn of(policy: &Path) -> Self {
        Self::at(policy, shared::of(policy))
    }

    /// In this database, or with none, in the files.
    pub fn at(policy: &Path, shared: Option<Arc<dyn Shared>>) -> Self {
        Self { folder: stores_folder(policy), shared }
    }

    fn of_store(store: &Path) -> (Self, String) {
        let folder = files::folder_of(store);
        // `private` lies beside the policy.
        let receipts = Self { folder: folder.into(), shared: shared::of(files::folder_of(folder)) };
        (receipts, store.file_name().unwrap_or_default().display().to_string())
    }

    /// Each store's name, and the keys that it is known to have.
    pub fn all(&self) -> Result<Vec<(String, BTreeSet<String>)>> {
        let name = |store: &PathBuf| Some(store.file_name()?.to_str()?.to_owned());
        let stores = match &self.shared {
            Some(shared) => shared.names(RECEIPTS)?,
            None => files::list(&self.folder)?.iter().filter_map(name).collect(),
        };
        let read = stores.into_iter().map(|store| Ok(self.read(&store)?.map(|kids| (store, kids))));
        read.filter_map(Result::transpose).collect()
    }

    /// Stops waiting for a store, and says whether there was one.
    pub fn forget(&self, store: &str) -> Result<bool> {
        let file = self.folder.join(store).join(FILE);
        match &self.shared {
            Some(shared) => shared.remove(&format!("{RECEIPTS}{store}")),
            None if self.all()?.iter().all(|(known, _)| known != store) => Ok(false),
            None => std::fs::remove_file(&file).map(|()| true).map_err(|cause| Error::file("delete", &file, cause)),
        }
    }

    pub fn copy_to(&self, other: &Self) -> Result<()> {
        self.all()?.into_iter().try_for_each(|(store, kids)| other.save(&store, kids))
    }

    /// A receipt that cannot be understood confirms nothing.
    fn read(&self, store: &str) -> Result<Option<BTreeSet<String>>> {
        let file = self.folder.join(store).join(FILE);
        let json = match &self.shared {
            Some(shared) => shared.read(&format!("{RECEIPTS}{store}"))?,
            None => file.exists().then(|| std::fs::read_to_string(&file).unwrap_or_default()),
        };
        let kids = |json: String| serde_json::from_str::<Receipt>(&json).ok().filter(|receipt| receipt.v == VERSION);
        Ok(json.map(|json| kids(json).map(|receipt| receipt.kids).unwrap_or_default()))
    }

    fn save(&self, store: &str, kids: BTreeSet<String>) -> Result<()> {
        let json = to_json(&Receipt { v: VERSION, kids });
        match &self.shared {
            Some(shared) => shared.write(&format!("{RECEIPTS}{store}"), &json, Access::Public),
            // The name may come from the database of a backup.
            None if Path::new(store).file_name() != Some(store.as_ref()) => {
                Err(Error::new(format!("{} is not the name of a store", catgate_core::text::quoted(store))))
            }
            None => files::replace(&self.folder.join(store).join(FILE), json, Access::Public),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_is_read_and_anything_else_confirms_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let policy = folder.path().join("policy.toml");
        let is_confirmed = |json: &str| {
            files::replace(&stores_folder(&policy).join("store/receipt.json"), json, Access::Public).unwrap();
            store_without(&policy, "k1").unwrap().is_none()
        };
        let stored = [r#"{"v":1,"kids":["k1"]}"#, r#"{"v":1,"kids":["k2"]}"#, r#"{"v":2,"kids":["k1"]}"#, ""];
        assert_eq!(stored.map(is_confirmed), [true, false, false, false]);
    }
}
