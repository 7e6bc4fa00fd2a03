//! The bundle from the Config Store, and its secrets from the Secret Store.

use std::time::{Duration, Instant};

use catgate_core::{BUNDLE_ENTRY, ConfigError, Edge};
use fastly::{ConfigStore, SecretStore};

/// How long a reused sandbox goes on with what it has read.
pub const KEPT_FOR: Duration = Duration::from_secs(10);

const CONFIG_STORE: &str = "catgate_config";
const SECRET_STORE: &str = "catgate_secrets";
const SECRETS_ENTRY: &str = "secrets";

#[derive(Default)]
pub struct Config {
    loaded: Option<(Instant, Result<Edge, ConfigError>)>,
}

impl Config {
    /// A failure is never kept, so the next request tries again.
    pub fn current(&mut self) -> Result<&Edge, &ConfigError> {
        self.loaded.take_if(|(since, edge)| edge.is_err() || since.elapsed() >= KEPT_FOR);
        self.loaded.get_or_insert_with(|| (Instant::now(), load())).1.as_ref()
    }
}

fn load() -> Result<Edge, ConfigError> {
    let unreadable = || ConfigError(format!("cannot read the Config Store `{CONFIG_STORE}`"));
    let store = ConfigStore::try_open(CONFIG_STORE).map_err(|_| unreadable())?;
    let entry = store.try_get(BUNDLE_ENTRY).map_err(|_| unreadable())?;
    Edge::load(entry.as_deref(), secrets().as_deref(), |part| store.try_get(part).ok()?)
}

/// A policy with only public keys needs none. The core refuses a bundle whose secrets are missing.
fn secrets() -> Option<String> {
    let secret = SecretStore::open(SECRET_STORE).ok()?.try_get(SECRETS_ENTRY).ok()??;
    String::from_utf8(secret.try_plaintext().ok()?.into()).ok()
}
