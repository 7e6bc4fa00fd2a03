//! Attaching a policy's folder to the database that has its keys and revocations.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use catgate_control::policy::PolicyFile;
use catgate_control::shared::{self, Attachment};
use catgate_control::{Error, Result};

use super::marker::Marker;
use crate::base::ApiResult;
use crate::content::{MASTER_KEYS, Vault};
use crate::store::{Database, Shelf, Tables};

/// The names of the single values that only a shared database has.
pub(super) const IDENTITY: &str = "identity";
pub(super) const ISSUER: &str = "issuer";

/// A policy, and the database that it is to use.
pub struct Target {
    pub policy: PathBuf,
    pub database: Database,
    /// With none, the file in the issuer's private folder.
    pub master_keys: Option<PathBuf>,
}

impl Target {
    /// Brings the database's tables up to date, if it has any.
    pub fn connect(policy: &Path, url: &str, master_keys: Option<&Path>) -> Result<Self> {
        let database = Database::connect(url)?;
        if database.has_tables()? {
            database.migrate()?;
        }
        Ok(Self { policy: policy.into(), database, master_keys: master_keys.map(Path::to_owned) })
    }

    /// Whether a folder has given the database its keys.
    pub fn is_filled(&self) -> Result<bool> {
        Ok(self.value(IDENTITY)?.is_some())
    }

    /// From now on, all that reads the policy in this process uses the database.
    pub fn attach(&self) -> Result<Attachment> {
        let (name, marker) = (self.database.name(), Marker::read(&self.policy)?);
        match (self.value(IDENTITY)?.zip(self.value(ISSUER)?), marker) {
            (Some((identity, _)), Some(marker)) if marker.identity != identity => Err(self.belongs_elsewhere(&marker)),
            (Some((_, issuer)), _) => Ok(shared::attach(&self.policy, Arc::new(self.shelf(&issuer)))),
            (None, Some(marker)) => Err(self.belongs_elsewhere(&marker)),
            (None, None) => Err(Error::new(format!("`{name}` holds no service yet"))
                .help("start `catgate service` on it, or bring an existing service with `catgate service move`")),
        }
    }

    /// Marks a further replica's folder, so that a command which is given no URL there does not work on stale files.
    pub fn mark_replica(&self) -> Result<()> {
        if let (Some(identity), None) = (self.value(IDENTITY)?, Marker::read(&self.policy)?) {
            // Nothing can be written to a read-only folder by mistake either.
            let _ = Marker::new(identity, self.database.name()).write(&self.policy);
        }
        Ok(())
    }

    pub(super) fn belongs_elsewhere(&self, marker: &Marker) -> Error {
        let (name, theirs, path) = (self.database.name(), &marker.database, Marker::path(&self.policy));
        Error::new(format!("`{name}` lacks this folder's service, which moved to `{theirs}`")).help(format!(
            "check the URL; if the move was cut short, run `catgate service move` again; to start afresh, delete `{}`",
            path.display()
        ))
    }

    pub(super) fn value(&self, name: &str) -> Result<Option<String>> {
        if self.database.has_tables()? { Ok(self.database.read(|db| text(db, name))?) } else { Ok(None) }
    }

    pub(super) fn shelf(&self, issuer: &str) -> Shelf {
        Shelf { database: self.database.clone(), issuer: issuer.into(), sealer: Arc::new(self.vault(issuer)) }
    }

    /// A policy that does not parse must not stop a revocation.
    pub(super) fn vault(&self, issuer: &str) -> Vault {
        let ring = PolicyFile::read(&self.policy).and_then(|file| file.key_ring(Some(issuer)));
        let folder = ring.map_or_else(|_| self.policy.with_file_name("private"), |ring| ring.private);
        Vault { master_keys: self.master_keys.clone().unwrap_or_else(|| folder.join(MASTER_KEYS)) }
    }
}

pub(super) fn text(db: &Tables, name: &str) -> ApiResult<Option<String>> {
    Ok(db.state(name)?.map(|bytes| String::from_utf8_lossy(&bytes).into()))
}

/// For a command that was given no database. It fails if the folder's own keys and revocations are out of date.
pub fn check_unmoved(policy: &Path) -> Result<()> {
    let Some(Marker { database, .. }) = Marker::read(policy)? else { return Ok(()) };
    Err(Error::new(format!("this folder's keys and revocations have moved to `{database}`"))
        .help("give its URL with --database, or in CATGATE_DATABASE_URL"))
}
