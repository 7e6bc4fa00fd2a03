//! Spin's variables. Spin keeps nothing that it reads from a provider such as Vault, so each read is a call to it.

use std::cell::{Cell, OnceCell, RefCell};
use std::time::Duration;

use catgate_core::BUNDLE_ENTRY;
use catgate_spin_shared::SECRETS;

use crate::deadline::Deadline;

const PATIENCE: Duration = Duration::from_secs(2);
/// It outlasts `PATIENCE`, so one request at a time waits on a provider that hangs.
const PAUSE_MS: i64 = 3000;

#[derive(Default)]
pub struct Variables {
    deployed: OnceCell<String>,
    secrets: RefCell<Option<String>>,
    asked_ms: Cell<i64>,
}

impl Variables {
    /// The bundle in `spin.toml`, which only a restart changes.
    pub async fn deployed(&self) -> Option<String> {
        if self.deployed.get().is_none() {
            let _ = self.deployed.set(read(BUNDLE_ENTRY).await?);
        }
        self.deployed.get().cloned()
    }

    /// The last that were read, if the provider fails. That keeps no withdrawn key alive: the bundle says which are used.
    pub async fn secrets(&self, now_ms: i64) -> Option<String> {
        let was_just_asked = now_ms.saturating_sub(self.asked_ms.get()).saturating_abs() < PAUSE_MS;
        if !was_just_asked || self.secrets.borrow().is_none() {
            self.asked_ms.set(now_ms);
            if let Some(secrets) = read(SECRETS).await {
                self.secrets.replace(Some(secrets));
            }
        }
        self.secrets.borrow().clone()
    }
}

async fn read(name: &str) -> Option<String> {
    Deadline::after(PATIENCE).bound(spin_sdk::variables::get(name)).await?.ok()
}
