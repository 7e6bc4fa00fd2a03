//! What a component can reach.

use std::pin::Pin;
use std::time::Duration;

use http::{Request, Response, Uri};
pub use wasmtime_wasi_http::Error as HttpError;

pub type Body = wasmtime_wasi_http::WasiBody;
pub type Sending = Pin<Box<dyn Future<Output = Result<Response<Body>, HttpError>> + Send>>;

/// The world outside the component, as one request finds it. A reused instance sees that of its latest request.
pub trait Platform: Send + Sync {
    /// An entry of the default key-value store. An error stands for an outage.
    fn value(&self, key: &str) -> Result<Option<Vec<u8>>, String>;

    /// How long a read of that store takes.
    fn store_delay(&self) -> Duration {
        Duration::ZERO
    }

    fn set_value(&self, key: String, value: Vec<u8>);

    fn variable(&self, name: &str) -> Option<String>;

    /// Spin's `allowed_outbound_hosts`. Each entry allows one scheme, host and port.
    fn allowed_outbound_hosts(&self) -> &[Uri];

    /// Sends a request that the allow-list has passed. `patience` is the component's timeout between bytes.
    fn send(&self, request: Request<Body>, patience: Option<Duration>) -> Sending;

    /// The time since 1970.
    fn now(&self) -> Duration;

    /// A line from the component's standard output.
    fn log(&self, line: &str);

    /// A line from its standard error, or from the runtime.
    fn diagnose(&self, line: &str);
}

pub(crate) fn allows(platform: &dyn Platform, url: &Uri) -> bool {
    let site = |url: &Uri| {
        let default_port = if url.scheme_str() == Some("https") { 443 } else { 80 };
        (url.scheme().cloned(), url.host().map(str::to_ascii_lowercase), url.port_u16().unwrap_or(default_port))
    };
    platform.allowed_outbound_hosts().iter().any(|allowed| site(allowed) == site(url))
}
