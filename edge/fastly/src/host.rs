//! Fastly's stores, cache, backends, geolocation and log endpoint.

use std::io::Write;
use std::net::IpAddr;
use std::time::Duration;

use catgate_core::location::Location;
use catgate_core::{FetchError, Headers, Host, Memory, OriginRequest, Response, StoreError};
use fastly::log::Endpoint;
use fastly::shielding::Shield;

use crate::backends::Backends;
use crate::stores::{self, Stores, Value};

const LOG_ENDPOINT: &str = "catgate_log";

/// What outlives a request.
#[derive(Default)]
pub struct Sandbox {
    memory: Memory,
    backends: Backends,
}

/// The platform, for the length of one request.
pub struct Fastly<'a> {
    /// `None` before the sandbox's first request.
    client: Option<&'a fastly::Request>,
    sandbox: &'a Sandbox,
    stores: Stores,
}

impl<'a> Fastly<'a> {
    pub fn new(client: Option<&'a fastly::Request>, sandbox: &'a Sandbox) -> Self {
        Self { client, sandbox, stores: Stores::default() }
    }
}

impl Host for Fastly<'_> {
    type Body = fastly::Response;

    const HAS_SHIELDS: bool = true;

    fn is_shield(&self, site: &str) -> bool {
        Shield::new(site).is_ok_and(|shield| shield.running_on())
    }

    async fn fetch(&self, request: &OriginRequest) -> Result<Response<fastly::Response>, FetchError> {
        self.sandbox.backends.send(request)
    }

    async fn read_body(&self, body: fastly::Response, limit: usize) -> Result<Vec<u8>, FetchError> {
        crate::transfer::read(body, limit)
    }

    async fn data(&self, key: &str) -> Value {
        self.stores.read(&[key], catgate_core::ORIGIN_TIMEOUT).pop().ok_or(StoreError)?
    }

    async fn data_at_once(&self, keys: &[&str], patience: Duration) -> Vec<Value> {
        self.stores.read(keys, patience)
    }

    fn memory(&self) -> Option<&Memory> {
        Some(&self.sandbox.memory)
    }

    fn has_cache(&self) -> bool {
        true
    }

    async fn cached(&self, keys: &[String]) -> Vec<Option<Vec<u8>>> {
        keys.iter().map(|key| stores::cached(key)).collect()
    }

    async fn cache(&self, key: &str, value: Vec<u8>, lifetime: Duration) {
        stores::cache(key, &value, lifetime);
    }

    async fn locate(&self, address: IpAddr) -> Option<Location> {
        Some(crate::geo::locate(address, self.client?))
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
