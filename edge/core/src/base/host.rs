//! What the core asks of a platform.

use std::io::Write;
use std::net::IpAddr;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::headers::Headers;
use super::http::{OriginRequest, Response};
use super::location::Location;
use super::memory::Memory;

/// The I/O behind a decision. The core calls for each fact only once it needs it, so a bad token costs none.
///
/// The methods are `async` for JavaScript hosts. A blocking host does its work without yielding and runs the core
/// with [`block_on`].
#[expect(async_fn_in_trait, reason = "every edge is single-threaded, so the futures need not be Send")]
pub trait Host {
    /// A response body that has not been read.
    type Body;

    /// Whether one location can send to another, as [`super::http::Destination::Shield`] asks.
    const HAS_SHIELDS: bool = false;

    /// Whether this location is the shield with that code.
    fn is_shield(&self, _site: &str) -> bool {
        false
    }

    /// Sends a request and waits for the head of the response. It must not follow redirects.
    async fn fetch(&self, request: &OriginRequest) -> Result<Response<Self::Body>, FetchError>;

    /// Reads a whole body, exactly as it was sent. Past `limit` bytes it stops, and fails with `TooLarge`.
    async fn read_body(&self, body: Self::Body, limit: usize) -> Result<Vec<u8>, FetchError>;

    /// An entry of the key-value store, or `None` where there is no such key.
    async fn data(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError>;

    /// Several entries, in order. A host that can, reads them side by side, and fails any that outlasts `patience`.
    async fn data_at_once(&self, keys: &[&str], _patience: Duration) -> Vec<Result<Option<Vec<u8>>, StoreError>> {
        let mut values = Vec::new();
        for key in keys {
            values.push(self.data(key).await);
        }
        values
    }

    /// Writes an entry that [`Self::data`] may return later. It is only a cache, so a host may do nothing.
    async fn remember(&self, _key: &str, _value: &[u8]) {}

    /// Memory that outlives the request. Without it the core keeps no copies, and every read reaches the store.
    fn memory(&self) -> Option<&Memory> {
        None
    }

    /// Whether the location's instances share a cache, which no viewer and no other deployment can read or write.
    fn has_cache(&self) -> bool {
        false
    }

    /// That cache's entries, in order. A failure is a miss.
    async fn cached(&self, _keys: &[String]) -> Vec<Option<Vec<u8>>> {
        Vec::new()
    }

    /// Replaces an entry of that cache, which may drop it at any time.
    async fn cache(&self, _key: &str, _value: Vec<u8>, _lifetime: Duration) {}

    /// The platform's own facts about an address, or `None` where it has no way to look this one up.
    async fn locate(&self, _address: IpAddr) -> Option<Location> {
        None
    }

    /// Compresses a body for a viewer that takes gzip. A platform that can do so itself only says so in `headers`.
    fn compress(&self, headers: &mut Headers, body: Vec<u8>) -> Vec<u8> {
        // The lowest level that makes its own codes, which a playlist's few characters gain most from.
        let mut encoder = GzEncoder::new(Vec::new(), Compression::new(2));
        let body = match encoder.write_all(&body).and_then(|()| encoder.finish()) {
            Ok(compressed) => {
                headers.set("content-encoding", "gzip");
                compressed
            }
            Err(_) => body,
        };
        headers.set("content-length", body.len().to_string());
        body
    }

    /// Writes one log line. `line` has no line break.
    fn log(&self, line: &str);
}

/// Why no response came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FetchError {
    Timeout,
    Unreachable,
    TooLarge,
}

impl FetchError {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Timeout => "it timed out",
            Self::Unreachable => "it is unreachable",
            Self::TooLarge => "the response is too large",
        }
    }
}

/// The key-value store did not answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoreError;

/// Runs the core on a host whose methods block.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = std::pin::pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return output;
        }
    }
}
