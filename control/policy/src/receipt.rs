//! Which signing keys each store has been given. The publisher writes it, and the token service waits for it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use catgate_core::config::Bundle;
use serde::{Deserialize, Serialize};

use crate::files::{self, Access, to_json};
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
    if store.join(FILE).exists() { Ok(()) } else { save(store, BTreeSet::new()) }
}

pub fn confirm(store: &Path, published: &Bundle) -> Result<()> {
    save(store, published.issuers.iter().flat_map(|issuer| &issuer.keys).map(|key| key.kid.clone()).collect())
}

/// The folder of a store that is not known to have this key.
pub fn store_without(policy: &Path, kid: &str) -> Result<Option<PathBuf>> {
    let folder = stores_folder(policy);
    let stores = match folder.read_dir() {
        Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        stores => stores.map_err(|cause| Error::file("read", &folder, cause))?,
    };
    let lacks_it = |store: &PathBuf| match std::fs::read(store.join(FILE)) {
        Ok(json) => !serde_json::from_slice(&json).is_ok_and(|Receipt { v, kids }| v == VERSION && kids.contains(kid)),
        Err(_) => store.join(FILE).exists(),
    };
    Ok(stores.flatten().map(|entry| entry.path()).find(lacks_it))
}

fn save(store: &Path, kids: BTreeSet<String>) -> Result<()> {
    files::replace(&store.join(FILE), to_json(&Receipt { v: VERSION, kids }), Access::Public)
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
