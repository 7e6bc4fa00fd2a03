//! Spin's stores, outbound HTTP and standard output.

use catgate_core::{BUNDLE_ENTRY, ConfigError, Edge, FetchError, Host, OriginRequest, Response, StoreError};
use catgate_spin_shared::SECRETS;

use crate::bindings::fermyon::spin::key_value::{self, Store};
use crate::bindings::fermyon::spin::variables;
use crate::transfer::{self, Unread};

pub struct Spin {
    store: Result<Store, key_value::Error>,
}

impl Spin {
    pub fn new() -> Self {
        Self { store: Store::open("default") }
    }

    pub fn load(&self) -> Result<Edge, ConfigError> {
        let deployed = || variables::get(BUNDLE_ENTRY).ok();
        let secrets = variables::get(SECRETS).ok();
        let entry = match self.read(BUNDLE_ENTRY) {
            Ok(Some(bytes)) => Some(String::from_utf8_lossy(&bytes).into_owned()),
            Ok(None) => deployed(),
            Err(StoreError) => return Edge::without_store(deployed().as_deref(), secrets.as_deref()),
        };
        Edge::load(entry.as_deref(), secrets.as_deref(), |part| String::from_utf8(self.read(part).ok()??).ok())
    }

    fn read(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        self.store.as_ref().or(Err(StoreError))?.get(key).or(Err(StoreError))
    }
}

impl Host for Spin {
    type Body = Unread;

    async fn fetch(&self, request: &OriginRequest) -> Result<Response<Unread>, FetchError> {
        transfer::send(request)
    }

    async fn read_body(&self, body: Unread, limit: usize) -> Result<Vec<u8>, FetchError> {
        transfer::read(&body, limit)
    }

    async fn data(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        self.read(key)
    }

    async fn remember(&self, key: &str, value: &[u8]) {
        if let Ok(store) = &self.store {
            let _ = store.set(key, value);
        }
    }

    fn log(&self, line: &str) {
        catgate_spin_shared::log(line);
    }
}
