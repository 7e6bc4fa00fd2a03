//! The file that says that a folder's keys, revocations and database have moved, and that those left in it are out of date.

use std::path::{Path, PathBuf};

use catgate_control::files::{self, Access};
use catgate_control::{Error, Result, input};
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

/// A stored format.
#[derive(Serialize, Deserialize)]
pub struct Marker {
    v: u32,
    /// Random, and in the database too. It outlasts a change of host and a restore.
    pub identity: String,
    /// For people.
    pub database: String,
}

impl Marker {
    pub fn new(identity: String, database: &str) -> Self {
        Self { v: VERSION, identity, database: database.into() }
    }

    pub fn path(policy: &Path) -> PathBuf {
        policy.with_file_name("private/database.json")
    }

    pub fn read(policy: &Path) -> Result<Option<Self>> {
        let path = Self::path(policy);
        if !path.exists() {
            return Ok(None);
        }
        let marker = serde_json::from_str::<Self>(&input::read_text(&path)?).ok().filter(|marker| marker.v == VERSION);
        marker.map(Some).ok_or_else(|| Error::file("read", &path, "it is damaged, or from a newer catgate"))
    }

    pub fn write(&self, policy: &Path) -> Result<()> {
        let path = Self::path(policy);
        files::private_folder(files::folder_of(&path))?;
        files::replace(&path, format!("{}\n", serde_json::json!(self)), Access::Public)
    }

    pub fn remove(policy: &Path) -> Result<()> {
        let path = Self::path(policy);
        if path.exists() {
            std::fs::remove_file(&path).map_err(|cause| Error::file("delete", &path, cause))
        } else {
            Ok(())
        }
    }
}
