//! Fastly's three stores, and the location's cache.

use std::cell::OnceCell;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

use catgate_core::{BUNDLE_ENTRY, StoreError};
use fastly::cache::core as cache;
use fastly::kv_store::{KVStoreError, PendingLookupHandle};
use fastly::{ConfigStore, KVStore, SecretStore};

pub const CONFIG_STORE: &str = "catgate_config";
const KV_STORE: &str = "catgate_data";
const SECRET_STORE: &str = "catgate_secrets";
const SECRETS_ENTRY: &str = "secrets";

pub type Value = Result<Option<Vec<u8>>, StoreError>;

/// Each is opened when it is first read. One that is not linked is a failure, and not an empty store.
#[derive(Default)]
pub struct Stores {
    config: OnceCell<Option<ConfigStore>>,
    data: OnceCell<Option<KVStore>>,
}

impl Stores {
    /// The bundle and its parts are in the Config Store, and all else is in the KV Store.
    pub fn read(&self, keys: &[&str], patience: Duration) -> Vec<Value> {
        let deadline = Instant::now() + patience;
        let start = |key: &str| self.data()?.build_lookup().execute_async(key).or(Err(StoreError));
        let started: Vec<_> = keys.iter().map(|key| (!key.starts_with(BUNDLE_ENTRY)).then(|| start(key))).collect();
        let finish = |(key, lookup): (&&str, Option<Result<_, _>>)| match lookup {
            Some(lookup) => self.finish(lookup?, deadline),
            None => Ok(self.config()?.try_get(key).or(Err(StoreError))?.map(Vec::from)),
        };
        keys.iter().zip(started).map(finish).collect()
    }

    fn finish(&self, lookup: PendingLookupHandle, deadline: Instant) -> Value {
        if outlasts(&lookup, deadline) {
            return Err(StoreError);
        }
        match self.data()?.pending_lookup_wait(lookup) {
            Err(KVStoreError::ItemNotFound) => Ok(None),
            found => whole(found.or(Err(StoreError))?.take_body()).map(Some).ok_or(StoreError),
        }
    }

    fn config(&self) -> Result<&ConfigStore, StoreError> {
        self.config.get_or_init(open_config).as_ref().ok_or(StoreError)
    }

    fn data(&self) -> Result<&KVStore, StoreError> {
        self.data.get_or_init(|| KVStore::open(KV_STORE).ok().flatten()).as_ref().ok_or(StoreError)
    }
}

#[expect(unsafe_code, reason = "the SDK's `try_open` panics when the store fails, so the platform is asked first")]
fn open_config() -> Option<ConfigStore> {
    let mut handle = 0;
    // SAFETY: the host reads the name, and writes one handle.
    let status =
        unsafe { fastly_sys::fastly_config_store::open(CONFIG_STORE.as_ptr(), CONFIG_STORE.len(), &raw mut handle) };
    status.result().ok()?;
    ConfigStore::try_open(CONFIG_STORE).ok()
}

/// If the platform cannot tell, the look-up is waited for.
#[expect(unsafe_code, reason = "the SDK has no way to wait for a look-up with a time-out")]
#[allow(deprecated, reason = "only the wasip1 build, which Fastly's CLI requires, has raw handles")]
fn outlasts(lookup: &PendingLookupHandle, deadline: Instant) -> bool {
    // Zero would mean no limit.
    let left = deadline.saturating_duration_since(Instant::now()).as_millis().try_into().unwrap_or(u32::MAX).max(1);
    let (handle, mut ready) = (lookup.as_u32(), 0);
    // SAFETY: the list is one open handle, and the host writes one index.
    let status = unsafe { fastly_sys::fastly_async_io::select(&raw const handle, 1, left, &raw mut ready) };
    status.is_ok() && ready == u32::MAX
}

/// A policy with only public keys needs none. The core refuses a bundle whose secrets are missing.
pub fn secrets() -> Option<String> {
    let secret = SecretStore::open(SECRET_STORE).ok()?.try_get(SECRETS_ENTRY).ok()??;
    String::from_utf8(secret.try_plaintext().ok()?.into()).ok()
}

/// The cache belongs to this service. Origins' responses are keyed by digests, so no request can name one of these.
pub fn cached(key: &str) -> Option<Vec<u8>> {
    whole(cache::lookup(key.to_owned().into()).execute().ok()??.to_stream().ok()?)
}

pub fn cache(key: &str, value: &[u8], lifetime: Duration) -> Option<()> {
    let mut body = cache::insert(key.to_owned().into(), lifetime).known_length(value.len() as u64).execute().ok()?;
    body.write_all(value).ok()?;
    body.finish().ok()
}

fn whole(mut body: fastly::Body) -> Option<Vec<u8>> {
    let mut value = Vec::new();
    body.read_to_end(&mut value).ok().map(|_| value)
}
