//! Fastly's KV Store, backends, geolocation and log endpoint.

use std::cell::{OnceCell, RefCell};
use std::io::{Read, Write};
use std::net::IpAddr;
use std::time::Duration;

use catgate_core::location::Location;
use catgate_core::{FetchError, Headers, Host, OriginRequest, Response, StoreError};
use fastly::KVStore;
use fastly::kv_store::{KVStoreError, PendingInsertHandle};
use fastly::log::Endpoint;

const KV_STORE: &str = "catgate_data";
const LOG_ENDPOINT: &str = "catgate_log";

/// Only so that the store does not grow for ever. The core judges whether an entry is still fresh.
const REMEMBERED_FOR: Duration = Duration::from_secs(24 * 3600);

/// The platform, for the length of one request.
pub struct Fastly<'a> {
    client: &'a fastly::Request,
    store: OnceCell<Option<KVStore>>,
    writes: RefCell<Vec<PendingInsertHandle>>,
}

impl<'a> Fastly<'a> {
    pub fn new(client: &'a fastly::Request) -> Self {
        Self { client, store: OnceCell::new(), writes: RefCell::default() }
    }

    /// Waits for writes, once the viewer no longer has to.
    pub fn finish(self) {
        for write in self.writes.take() {
            let _ = self.store().map(|store| store.pending_insert_wait(write));
        }
    }

    /// A store that is not linked is a failure, not an empty store: it may hold revocations.
    fn store(&self) -> Result<&KVStore, StoreError> {
        self.store.get_or_init(|| KVStore::open(KV_STORE).ok().flatten()).as_ref().ok_or(StoreError)
    }
}

impl Host for Fastly<'_> {
    type Body = fastly::Response;

    async fn fetch(&self, request: &OriginRequest) -> Result<Response<fastly::Response>, FetchError> {
        crate::transfer::send(request)
    }

    async fn read_body(&self, body: fastly::Response, limit: usize) -> Result<Vec<u8>, FetchError> {
        crate::transfer::read(body, limit)
    }

    async fn data(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let mut found = match self.store()?.lookup(key) {
            Err(KVStoreError::ItemNotFound) => return Ok(None),
            found => found.or(Err(StoreError))?,
        };
        let mut value = Vec::new();
        found.take_body().read_to_end(&mut value).or(Err(StoreError))?;
        Ok(Some(value))
    }

    async fn remember(&self, key: &str, value: &[u8]) {
        if let Ok(store) = self.store() {
            self.writes
                .borrow_mut()
                .extend(store.build_insert().time_to_live(REMEMBERED_FOR).execute_async(key, value));
        }
    }

    async fn locate(&self, address: IpAddr) -> Option<Location> {
        Some(crate::geo::locate(address, self.client))
    }

    fn compress(&self, headers: &mut Headers, body: Vec<u8>) -> Vec<u8> {
        // Fastly then compresses it on the way out, outside the module's processor time.
        headers.set("x-compress-hint", "on");
        body
    }

    fn log(&self, line: &str) {
        // Each write is one line, so there must be exactly one. A failing endpoint must not stop the picture.
        if !Endpoint::try_from_name(LOG_ENDPOINT).is_ok_and(|mut endpoint| endpoint.write(line.as_bytes()).is_ok()) {
            let _ = std::io::stdout().write_all(format!("{line}\n").as_bytes());
        }
    }
}
