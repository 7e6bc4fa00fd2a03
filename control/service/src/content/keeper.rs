//! Master keys that Vault has unwrapped. They are kept for the life of the process, so that an outage stops no licence.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use catgate_publish::Transit;
use serde::{Deserialize, Serialize};

use crate::base::lock;

const TICK: Duration = Duration::from_secs(1);
/// How often Vault is asked to unwrap a key, to show that a restart would succeed.
const PROBE_EVERY: Duration = Duration::from_secs(10);
/// After a failure, for this long nobody else waits for Vault to fail again.
const REST: Duration = Duration::from_secs(3);

/// By their ids, which are random.
static KEYS: Mutex<BTreeMap<String, [u8; 32]>> = Mutex::new(BTreeMap::new());
static KEEPERS: Mutex<Vec<(PathBuf, TransitKey, Arc<Keeper>)>> = Mutex::new(Vec::new());

/// The key in Vault that wraps the master keys.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TransitKey {
    pub address: String,
    pub mount: String,
    pub key: String,
}

/// Each master key's id and ciphertext, with the newest last.
pub(super) type Wrapped = Vec<(String, String)>;

/// Reads a file of master keys without opening them.
type Listed = fn(&Path) -> Result<(Wrapped, Option<TransitKey>)>;

pub(super) struct Keeper {
    /// Or why there can be none.
    transit: std::result::Result<Transit, String>,
    /// The last failure, until Vault next works.
    fault: Mutex<Option<(Instant, String)>>,
}

/// Fails while Vault holds master keys that this process uses, and could not give them again. It does not wait.
pub(crate) fn vault_health() -> Result<()> {
    let fault = lock(&KEEPERS).iter().find_map(|(.., keeper)| lock(&keeper.fault).clone());
    fault.map_or(Ok(()), |(_, fault)| Err(Error::new(format!("going on with the master keys in memory: {fault}"))))
}

/// So that a service whose file is wrapped while it runs can go on, even if it has no login for Vault.
pub(super) fn remember(id: &str, key: [u8; 32]) {
    let mut keys = lock(&KEYS);
    if keys.get(id) != Some(&key) {
        keys.insert(id.into(), key);
    }
}

pub(super) fn is_known(id: &str) -> bool {
    lock(&KEYS).contains_key(id)
}

impl Keeper {
    pub fn new(vault: &TransitKey) -> Self {
        let transit = Transit::new(&vault.address, &vault.mount, &vault.key).map_err(|error| error.to_line());
        Self { transit, fault: Mutex::default() }
    }

    /// The one for this file. The first call unwraps every key, and starts a thread that looks after them.
    pub fn of(path: &Path, vault: &TransitKey, wrapped: &Wrapped, listed: Listed) -> Result<Arc<Self>> {
        let mut keepers = lock(&KEEPERS);
        if let Some((.., keeper)) =
            keepers.iter().find(|(its_path, its_vault, _)| its_path == path && its_vault == vault)
        {
            return Ok(Arc::clone(keeper));
        }
        // One Vault has several addresses, such as a pod's and an operator's.
        let address = std::env::var("VAULT_ADDR").ok().filter(|address| !address.is_empty());
        let reached = TransitKey { address: address.unwrap_or_else(|| vault.address.clone()), ..vault.clone() };
        let keeper = Arc::new(Self::new(&reached));
        let (path, vault, kept) = (path.to_owned(), vault.clone(), Arc::clone(&keeper));
        let entry = (path.clone(), vault.clone(), Arc::clone(&keeper));
        let thread = std::thread::Builder::new().spawn(move || kept.look_after(&path, &vault, listed));
        thread.map_err(|cause| Error::new(format!("cannot start a thread: {cause}")))?;
        keepers.push(entry);
        drop(keepers);
        keeper.fetch(wrapped).map(|()| keeper)
    }

    pub fn key(&self, id: &str, wrapped: &str) -> Result<[u8; 32]> {
        if let Some(key) = lock(&KEYS).get(id) {
            return Ok(*key);
        }
        let recent = lock(&self.fault).clone().filter(|(at, _)| at.elapsed() < REST);
        let key = match recent {
            Some((_, fault)) => Err(Error::new(fault)),
            None => self.unwrap(id, wrapped).inspect_err(|error| self.note(Some(error))),
        };
        key.inspect(|key| remember(id, *key)).map_err(|error| error.context("cannot get the master key from Vault"))
    }

    pub fn wrap(&self, id: &str, key: [u8; 32]) -> Result<String> {
        self.proven(id, key, self.transit()?.wrap(&key)?)
    }

    pub fn rewrap(&self, id: &str, wrapped: &str) -> Result<String> {
        self.proven(id, self.key(id, wrapped)?, self.transit()?.rewrap(wrapped)?)
    }

    fn transit(&self) -> Result<&Transit> {
        self.transit.as_ref().map_err(Error::new)
    }

    /// The ciphertext is about to be the only copy, so it must be seen to open.
    fn proven(&self, id: &str, key: [u8; 32], wrapped: String) -> Result<String> {
        if self.unwrap(id, &wrapped)? != key {
            return Err(Error::new(format!("Vault did not give back master key {} as it was", quoted(id))));
        }
        remember(id, key);
        Ok(wrapped)
    }

    fn unwrap(&self, id: &str, wrapped: &str) -> Result<[u8; 32]> {
        let key = self.transit()?.unwrap(wrapped)?.try_into();
        key.map_err(|_| Error::new(format!("master key {} is not 32 bytes once it is unwrapped", quoted(id))))
    }

    fn fetch(&self, wrapped: &Wrapped) -> Result<()> {
        wrapped.iter().try_for_each(|(id, wrapped)| self.key(id, wrapped).map(drop))
    }

    /// Keeps the login alive, and fetches each key that a rotation adds before anything needs it.
    fn look_after(&self, path: &Path, vault: &TransitKey, listed: Listed) {
        let mut probed = Instant::now();
        loop {
            let is_faulty = lock(&self.fault).is_some();
            std::thread::sleep(if is_faulty { REST } else { TICK });
            // A file that cannot be read is a fault for whoever needs it, and none of Vault's.
            let Ok((wrapped, named)) = listed(path) else { continue };
            if named.as_ref() != Some(vault) {
                self.note(None);
                continue;
            }
            let is_due = is_faulty || probed.elapsed() >= PROBE_EVERY;
            let outcome = self.transit().and_then(Transit::keep_login).and_then(|()| {
                let mut wanted = wrapped.iter().filter(|(id, _)| is_due || !is_known(id));
                wanted.try_for_each(|(id, wrapped)| self.unwrap(id, wrapped).map(|key| remember(id, key)))
            });
            probed = if is_due { Instant::now() } else { probed };
            self.note(outcome.as_ref().err());
        }
    }

    fn note(&self, failure: Option<&Error>) {
        *lock(&self.fault) = failure.map(|error| (Instant::now(), error.to_line()));
    }
}
