//! The output folder, which remembers its releases between builds.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Target;
use crate::files::{self, Access, to_json};
use crate::release::Releases;
use crate::revocation::{Bookmark, Revocations};
use crate::{Error, Result, input};

const VERSION: u32 = 1;
const STATE_FILE: &str = "releases.json";

/// A stored format. It holds secrets.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct State {
    v: u32,
    target: Target,
    releases: Releases,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    revocations: Option<Bookmark>,
}

/// Files are collected first, so that a refusal leaves the folder as it was.
pub(super) struct Folder {
    path: PathBuf,
    target: Target,
    revocations: Bookmark,
    files: Vec<(String, Vec<u8>, Access)>,
    swept: Vec<&'static str>,
}

impl Folder {
    pub fn open(path: &Path, target: Target, revocations: &Revocations) -> Result<(Self, Option<Releases>)> {
        let folder = Self {
            path: path.to_owned(),
            target,
            revocations: revocations.bookmark(),
            files: Vec::new(),
            swept: Vec::new(),
        };
        let Some(text) = folder.existing(STATE_FILE)? else {
            // A build overwrites files, and makes git ignore the whole folder.
            if path.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
                return Err(Error::new(format!("`{}` has files that are not from `catgate build`", path.display()))
                    .help("name a new or empty folder with --out"));
            }
            return Ok((folder, None));
        };
        // serde's own message can quote a secret.
        let state = serde_json::from_str::<State>(&text).ok().filter(|state| state.v == VERSION).ok_or_else(|| {
            Error::file("read", &path.join(STATE_FILE), "it is damaged, or from a newer catgate")
                .help("restore it, or build into a new folder, whose first release has none to fall back on")
        })?;
        if state.target != target {
            return Err(Error::new(format!("`{}` was built for {}", path.display(), state.target))
                .help("give each platform a folder of its own"));
        }
        if state.revocations.is_some_and(|built| !revocations.has_reached(&built)) {
            return Err(Error::new(format!("`{}` was built with revocations that the journal lacks", path.display()))
                .help("restore the journal; a build into a new folder lifts them"));
        }
        Ok((folder, Some(state.releases)))
    }

    /// The text of a file from an earlier build.
    pub fn existing(&self, name: &str) -> Result<Option<String>> {
        self.has(name).then(|| input::read_text(&self.path(name))).transpose()
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn add(&mut self, name: &str, content: impl Into<Vec<u8>>) {
        self.files.push((name.into(), content.into(), Access::Public));
    }

    pub fn add_secret(&mut self, name: &str, content: String) {
        self.files.push((name.into(), content.into(), Access::OwnerOnly));
    }

    /// Has the build remove files of this subfolder that it did not write.
    pub fn sweep(&mut self, subfolder: &'static str) {
        self.swept.push(subfolder);
    }

    /// The state goes first, so that running an interrupted build again completes it.
    pub fn write(self, releases: Releases) -> Result<()> {
        files::private_folder(&self.path)?;
        let revocations = Some(self.revocations.clone()).filter(|built| built.sequence > 0);
        let state = State { v: VERSION, target: self.target, releases, revocations };
        files::replace(&self.path(STATE_FILE), to_json(&state), Access::OwnerOnly)?;
        for (name, content, access) in &self.files {
            files::replace(&self.path(name), content, *access)?;
        }
        let found = self.swept.iter().filter_map(|subfolder| self.path(subfolder).read_dir().ok()).flatten().flatten();
        for path in found.map(|entry| entry.path()) {
            if !self.files.iter().any(|(name, ..)| self.path(name) == path) {
                std::fs::remove_file(&path).map_err(|cause| Error::file("remove", &path, cause))?;
            }
        }
        Ok(())
    }
}
