//! The service's files, in its issuer's private folder.

use std::path::{Path, PathBuf};

use catgate_control::files::{self, Access, Lock};
use catgate_control::policy::PolicyFile;
use catgate_control::{Error, Result, random};
use catgate_core::text::quoted;

use crate::store::{Database, Shelf};

pub(crate) const DATABASE: &str = "service.db";

#[derive(Clone, Debug)]
pub struct Home {
    folder: PathBuf,
    /// The database that replicas share, in place of the folder's own.
    shelf: Option<Shelf>,
}

impl Home {
    /// That of the policy's issuer with this name, or of its only one. Nothing is created yet.
    pub fn of(policy: &Path, issuer: Option<&str>) -> Result<Self> {
        let shelf = Shelf::of(policy);
        let ours = shelf.as_ref().map(|shelf| shelf.issuer.as_str());
        if let Some((wanted, ours)) = issuer.zip(ours).filter(|(wanted, ours)| wanted != ours) {
            return Err(Error::new(format!(
                "the database is that of issuer {}, and not {}",
                quoted(ours),
                quoted(wanted)
            )));
        }
        Ok(Self { folder: PolicyFile::read(policy)?.key_ring(issuer.or(ours))?.private, shelf })
    }

    /// That of the database which is attached to the policy, for a caller that must not need the policy to parse.
    pub fn shared(policy: &Path) -> Option<Self> {
        Some(Self { folder: files::folder_of(policy).join("private"), shelf: Some(Shelf::of(policy)?) })
    }

    /// Whether the database is a PostgreSQL, which other replicas may be using.
    pub fn is_shared(&self) -> bool {
        self.shelf.is_some()
    }

    pub fn at(folder: PathBuf) -> Self {
        Self { folder, shelf: None }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// Opens the database, and makes it if there is none. A command may do so while the service runs.
    pub fn database(&self) -> Result<Database> {
        if let Some(shelf) = &self.shelf {
            return Ok(shelf.database.clone());
        }
        let path = self.file_or(DATABASE, || Ok(String::new()))?;
        let database = Database::open(&path)?;
        database.migrate()?;
        let key = random::<32>()?;
        database.write(|db| db.ensure_pseudonym_key(key))?;
        Ok(database)
    }

    /// For commands to which an empty database would give a wrong answer.
    pub fn existing_database(&self) -> Result<Database> {
        if !self.has_database() {
            return Err(Error::new(format!("there is no `{}`", self.file(DATABASE).display()))
                .help("`catgate service` makes it; run this on the service's machine, with its policy"));
        }
        self.database()
    }

    /// The database as it is, if there is one. Opening it writes nothing, and so waits for no writer.
    pub fn database_to_read(&self) -> Result<Option<Database>> {
        if self.is_shared() {
            return self.database().map(Some);
        }
        self.has_database().then(|| Database::open(&self.file(DATABASE))).transpose()
    }

    /// A folder that cannot be looked into may have one, and opening it then names the cause.
    pub fn has_database(&self) -> bool {
        self.is_shared() || self.file(DATABASE).try_exists().unwrap_or(true)
    }

    /// The path of an owner-only file, which is first made with `content` if there is none.
    pub fn file_or(&self, name: &str, content: impl FnOnce() -> Result<String>) -> Result<PathBuf> {
        let path = self.file(name);
        if !path.exists() && self.is_shared() {
            // One of its own would differ from every other replica's.
            return Err(Error::new(format!("there is no `{}`", path.display())).help("copy it from another replica"));
        }
        if !path.exists() {
            files::private_folder(&self.folder)?;
            // Another process may have been quicker.
            files::create(&path, content()?, Access::OwnerOnly)
                .or_else(|error| if path.exists() { Ok(()) } else { Err(error) })?;
        }
        Ok(path)
    }

    /// Held for as long as a service runs on SQLite. The system releases it however the process ends.
    pub(crate) fn lock(&self) -> Result<Option<Lock>> {
        if self.is_shared() {
            return Ok(None);
        }
        Lock::take(&self.file_or("service.lock", || Ok(String::new()))?)?.map(Some).ok_or_else(|| {
            Error::new(format!("another service is using `{}`", self.file(DATABASE).display()))
                .help("stop it first; a service for a second issuer needs a `private_keys` folder of its own")
        })
    }
}
