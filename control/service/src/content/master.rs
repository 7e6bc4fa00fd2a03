//! The file of master keys. It is kept apart from the database, so that a copy of that alone opens nothing.
//!
//! In version 1 the keys are in the clear. In version 2 they are wrapped by the key in Vault that the file names.

use std::path::Path;
use std::sync::Arc;

use catgate_control::files::{self, Access};
use catgate_control::{Error, Result, input, random};
use catgate_core::text::{from_base64, quoted, to_base64};
use serde::{Deserialize, Serialize};

use super::keeper::{self, Keeper, TransitKey, Wrapped};
use super::seal;
use crate::store::Sealed;

const IN_THE_CLEAR: u32 = 1;
const WRAPPED: u32 = 2;

/// There is more than one only during a rotation. The last seals.
#[derive(Serialize, Deserialize)]
pub struct MasterKeys {
    v: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    vault: Option<TransitKey>,
    keys: Vec<MasterKey>,
    #[serde(skip)]
    keeper: Option<Arc<Keeper>>,
}

#[derive(Serialize, Deserialize)]
struct MasterKey {
    id: String,
    /// In base64url, or Vault's ciphertext.
    k: String,
}

impl MasterKeys {
    pub fn empty() -> Self {
        Self { v: IN_THE_CLEAR, vault: None, keys: Vec::new(), keeper: None }
    }

    /// Vault is asked for each wrapped key once in the life of the process.
    pub fn read(path: &Path) -> Result<Self> {
        let mut masters = Self::parse(path)?;
        if let Some(vault) = &masters.vault {
            let listed = |path: &Path| Self::parse(path).map(|masters| (masters.wrapped(), masters.vault));
            masters.keeper = Some(Keeper::of(path, vault, &masters.wrapped(), listed)?);
        }
        Ok(masters)
    }

    /// Fails unless the file lists each of these keys. It asks Vault nothing.
    pub fn check_listed(path: &Path, needed: &[String]) -> Result<()> {
        let listed = Self::parse(path)?.ids();
        let Some(id) = needed.iter().find(|id| !listed.contains(id)) else { return Ok(()) };
        Err(Error::file("use", path, format!("it lacks master key {}, which the database needs", quoted(id)))
            .help("copy the file from the machine on which the master key was last rotated"))
    }

    fn parse(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            v: u32,
        }

        let text = input::read_text(path)?;
        // Not the parser's own words, which can quote a key.
        let damaged = |cause: serde_json::Error| {
            Error::file("use", path, format!("line {} is not as in a file of master keys", cause.line()))
        };
        let version = serde_json::from_str::<Versioned>(&text).map_err(damaged)?.v;
        if !(IN_THE_CLEAR..=WRAPPED).contains(&version) {
            let cause = format!("it has version {version}, and this catgate reads up to version {WRAPPED}");
            return Err(Error::file("use", path, cause));
        }
        let masters: Self = serde_json::from_str(&text).map_err(damaged)?;
        if masters.vault.is_some() != (version == WRAPPED) {
            let cause = format!("it has version {version}, and `vault` goes with version {WRAPPED} and no other");
            return Err(Error::file("use", path, cause));
        }
        Ok(masters)
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let text = serde_json::to_string_pretty(self).map_err(|cause| Error::file("write", path, cause))?;
        files::replace(path, text + "\n", Access::OwnerOnly)?;
        // The database is about to depend on this key, so the file's new name must survive a power cut.
        let folder = path.canonicalize().and_then(|path| std::fs::File::open(files::folder_of(&path)));
        folder.and_then(|folder| folder.sync_all()).map_err(|cause| Error::file("write", path, cause))
    }

    /// Adds a key, which seals from now on, and returns its id.
    pub fn add(&mut self) -> Result<String> {
        let id = hex::encode(random::<8>()?);
        self.push(&id, random()?).map(|()| id)
    }

    pub fn vault(&self) -> Option<&TransitKey> {
        self.vault.as_ref()
    }

    /// The same keys, wrapped by `vault` or with none in the clear.
    pub fn moved_to(&self, vault: Option<&TransitKey>) -> Result<Self> {
        let (v, keeper) = (if vault.is_some() { WRAPPED } else { IN_THE_CLEAR }, vault.map(Keeper::new));
        let mut moved = Self { v, vault: vault.cloned(), keys: Vec::new(), keeper: keeper.map(Arc::new) };
        self.keys.iter().try_for_each(|key| moved.push(&key.id, self.key(&key.id)?))?;
        Ok(moved)
    }

    /// Has Vault wrap each key under the newest version of its own.
    pub fn rewrap(&mut self) -> Result<()> {
        let keeper = self.keeper.as_ref().ok_or_else(|| Error::new("the master keys are not wrapped"))?;
        for key in &mut self.keys {
            key.k = keeper.rewrap(&key.id, &key.k)?;
        }
        Ok(())
    }

    fn push(&mut self, id: &str, key: [u8; 32]) -> Result<()> {
        let k = self.keeper.as_ref().map_or_else(|| Ok(to_base64(key)), |keeper| keeper.wrap(id, key))?;
        self.keys.push(MasterKey { id: id.into(), k });
        Ok(())
    }

    fn wrapped(&self) -> Wrapped {
        self.keys.iter().map(|key| (key.id.clone(), key.k.clone())).collect()
    }

    /// Drops each key that is neither the newest nor in use.
    pub fn retain(&mut self, in_use: &[String]) {
        let newest = self.keys.pop();
        self.keys.retain(|key| in_use.contains(&key.id));
        self.keys.extend(newest);
    }

    pub fn seal(&self, context: &str, secret: &[u8]) -> Result<Sealed> {
        let master = self.keys.last().ok_or_else(|| Error::new("the file of master keys has no key"))?.id.clone();
        Ok(Sealed { bytes: seal::at_rest(&self.key(&master)?, context, secret)?, master })
    }

    /// Oldest first.
    pub fn ids(&self) -> Vec<String> {
        self.keys.iter().map(|key| key.id.clone()).collect()
    }

    /// Those that this process can use without asking Vault.
    pub fn ids_in_hand(&self) -> Vec<String> {
        self.ids().into_iter().filter(|id| self.vault.is_none() || keeper::is_known(id)).collect()
    }

    /// Makes this key the one that seals.
    pub fn seal_with(&mut self, id: &str) -> Result<()> {
        self.key(id)?;
        self.keys.sort_by_key(|key| key.id == id);
        Ok(())
    }

    pub fn open<const N: usize>(&self, context: &str, sealed: &Sealed) -> Result<[u8; N]> {
        self.open_as(context, sealed)
    }

    pub fn open_as<T: TryFrom<Vec<u8>>>(&self, context: &str, sealed: &Sealed) -> Result<T> {
        let secret = seal::open_at_rest(&self.key(&sealed.master)?, context, &sealed.bytes);
        secret.and_then(|secret| secret.try_into().ok()).ok_or_else(|| {
            Error::new(format!("a stored key does not open under master key {}", quoted(&sealed.master)))
                .help("the database or the file of master keys has been altered: restore both from one backup")
        })
    }

    fn key(&self, id: &str) -> Result<[u8; 32]> {
        let key = self.keys.iter().find(|key| key.id == id).ok_or_else(|| {
            Error::new(format!("the database needs master key {}, which the file of master keys lacks", quoted(id)))
                .help("restore the file that goes with this database")
        })?;
        if let Some(keeper) = &self.keeper {
            return keeper.key(id, &key.k);
        }
        let bytes = from_base64(&key.k).and_then(|bytes| bytes.try_into().ok());
        bytes
            .inspect(|key| keeper::remember(id, *key))
            .ok_or_else(|| Error::new(format!("master key {} is not 32 bytes in base64url", quoted(id))))
    }
}
