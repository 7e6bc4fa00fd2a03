//! What one folder remembers of one store: what it has published there, and the secrets, which no store gives back.

use std::path::{Path, PathBuf};

use catgate_control::files::{self, Access, Lock};
use catgate_control::{Error, Result, input, receipt};
use catgate_core::config::Secrets;
use serde::{Deserialize, Serialize};

use crate::ledger::Digest;

const VERSION: u32 = 1;
const BUNDLES_KEPT: usize = 256;

/// A stored format. It holds secrets.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Memory {
    v: u32,
    /// What the store had when this folder last agreed with it, and what the folder has tried to publish since.
    pub policies: Vec<Digest>,
    /// Each bundle that this folder has published or replaced, oldest first.
    bundles: Vec<Digest>,
    /// Of the releases that may be in the store.
    pub secrets: Secrets,
}

impl Memory {
    pub fn knows(&self, bundle: &str) -> bool {
        self.bundles.contains(&Digest::of(bundle))
    }

    pub fn note(&mut self, bundle: &str) {
        let digest = Digest::of(bundle);
        self.bundles.retain(|known| *known != digest);
        self.bundles.push(digest);
        self.bundles.drain(..self.bundles.len().saturating_sub(BUNDLES_KEPT));
    }
}

/// Makes it, if there is none.
pub(crate) fn store_folder(policy: &Path, store: &str) -> Result<PathBuf> {
    let stores = receipt::stores_folder(policy);
    let name = store.replace(|character: char| !character.is_ascii_alphanumeric() && character != '.', "-");
    let path = stores.join(name);
    [files::folder_of(&stores), &path].into_iter().try_for_each(files::private_folder)?;
    Ok(path)
}

/// One store's files, which one process has at a time.
pub(crate) struct Folder {
    pub path: PathBuf,
    _lock: Lock,
}

impl Folder {
    /// `None` while another process has it.
    pub fn take(policy: &Path, store: &str) -> Result<Option<Self>> {
        let path = store_folder(policy, store)?;
        Ok(Lock::take(&path.join("lock"))?.map(|_lock| Self { path, _lock }))
    }

    pub fn recall(&self) -> Result<Memory> {
        let path = self.path.join("memory.json");
        if !path.exists() {
            return Ok(Memory { v: VERSION, ..Memory::default() });
        }
        // serde's own message can quote a secret.
        let memory = serde_json::from_str::<Memory>(&input::read_text(&path)?).ok();
        memory.filter(|memory| memory.v == VERSION).ok_or_else(|| {
            Error::file("read", &path, "it is damaged, or from a newer catgate").help("restore it, or delete it")
        })
    }

    pub fn remember(&self, memory: &Memory) -> Result<()> {
        files::replace(
            &self.path.join("memory.json"),
            serde_json::to_string(memory).unwrap_or_default(),
            Access::OwnerOnly,
        )
    }

    /// For a platform that takes its secrets from the operator.
    pub fn hand_over(&self, secrets: &str) -> Result<PathBuf> {
        let path = self.path.join("secrets.json");
        files::replace(&path, secrets, Access::OwnerOnly).map(|()| path)
    }
}
