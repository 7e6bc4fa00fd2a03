//! Spin's stores, clock, outbound HTTP and standard output.

use std::io::Write;
use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use catgate_core::{
    BUNDLE_ENTRY, ConfigError, Edge, FetchError, Headers, Host, OriginRequest, Request, Response, StoreError,
};
use spin_sdk::key_value::{self, Store};

use crate::transfer::{self, Unread};

pub struct Spin {
    store: Result<Store, key_value::Error>,
}

impl Spin {
    pub fn new() -> Self {
        Self { store: Store::open_default() }
    }

    pub fn load(&self) -> Result<Edge, ConfigError> {
        let deployed = || spin_sdk::variables::get(BUNDLE_ENTRY).ok();
        let secrets = spin_sdk::variables::get("secrets").ok();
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
        // One write, so that the lines of concurrent requests do not mix. A full disk must not stop the picture.
        let _ = std::io::stdout().write_all(format!("{line}\n").as_bytes());
    }
}

/// Stamps a request with an id and the time.
pub fn request(method: String, url: String, headers: Headers, peer: Option<IpAddr>) -> Request {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    let random = wasi::random::random::get_random_u64;
    let id = format!("{:016x}{:016x}", random(), random());
    Request { id, now_ms: now.as_millis().try_into().unwrap_or(i64::MAX), peer, method, url, headers }
}
