//! The file of master keys. It is kept apart from the database, so that a copy of that alone opens nothing.

use std::path::Path;

use catgate_control::files::{self, Access};
use catgate_control::{Error, Result, input, random};
use catgate_core::text::{from_base64, quoted, to_base64};
use serde::{Deserialize, Serialize};

use super::seal;
use crate::store::Sealed;

const VERSION: u32 = 1;

/// There is more than one only during a rotation. The last seals.
#[derive(Serialize, Deserialize)]
pub struct MasterKeys {
    v: u32,
    keys: Vec<MasterKey>,
}

#[derive(Serialize, Deserialize)]
struct MasterKey {
    id: String,
    k: String,
}

impl MasterKeys {
    pub fn empty() -> Self {
        Self { v: VERSION, keys: Vec::new() }
    }

    pub fn read(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            v: u32,
        }

        let text = input::read_text(path)?;
        // Not the parser's own words, which can quote a key.
        let damaged = |cause: serde_json::Error| {
            Error::file("use", path, format!("line {} is not as in a file of master keys", cause.line()))
        };
        match serde_json::from_str::<Versioned>(&text).map_err(damaged)?.v {
            VERSION => serde_json::from_str(&text).map_err(damaged),
            other => Err(Error::file(
                "use",
                path,
                format!("it has version {other}, and this catgate reads version {VERSION}"),
            )),
        }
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
        self.keys.push(MasterKey { id: id.clone(), k: to_base64(random::<32>()?) });
        Ok(id)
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
        let bytes = from_base64(&key.k).and_then(|bytes| bytes.try_into().ok());
        bytes.ok_or_else(|| Error::new(format!("master key {} is not 32 bytes in base64url", quoted(id))))
    }
}
