//! Whether Spin still waits for a secret. It takes its variables when it starts, and no publisher can see that.

use std::collections::BTreeSet;
use std::path::PathBuf;

use catgate_control::files::{self, Access};
use catgate_control::{Error, Result, input};
use catgate_core::config::SecretId;
use serde::{Deserialize, Serialize};

use crate::memory::Folder;

const VERSION: u32 = 1;

/// A stored format. The file exists from the release that brings a secret until the operator reports the restart.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Running {
    v: u32,
    /// Those of the release before.
    secrets: BTreeSet<SecretId>,
}

pub(super) struct Restart(PathBuf);

impl Restart {
    pub fn of(folder: &Folder) -> Self {
        Self(folder.path.join("restart.json"))
    }

    pub fn is_awaited(&self) -> bool {
        self.0.exists()
    }

    pub fn clear(&self) -> Result<()> {
        match self.is_awaited() {
            true => std::fs::remove_file(&self.0).map_err(|cause| Error::file("remove", &self.0, cause)),
            false => Ok(()),
        }
    }

    /// Whether Spin is known to lack one of these.
    pub fn lacks(&self, needed: &BTreeSet<SecretId>) -> Result<bool> {
        Ok(self.is_awaited() && !needed.is_subset(&self.read()?.secrets))
    }

    /// Notes that a release with the secrets `needed` is about to follow one with `current`.
    pub fn note(&self, current: BTreeSet<SecretId>, needed: &BTreeSet<SecretId>) -> Result<()> {
        let running = if self.is_awaited() { self.read()? } else { Running { v: VERSION, secrets: current } };
        match needed.is_subset(&running.secrets) {
            true => self.clear(),
            false => files::replace(&self.0, serde_json::to_string(&running).unwrap_or_default(), Access::Public),
        }
    }

    fn read(&self) -> Result<Running> {
        let running = serde_json::from_str::<Running>(&input::read_text(&self.0)?).ok();
        running.filter(|running| running.v == VERSION).ok_or_else(|| {
            Error::file("read", &self.0, "it is damaged, or from a newer catgate")
                .help("restart Spin with its newest secrets, and publish with --restarted")
        })
    }
}
