//! An instance's way to its platform: the clock, the stores and outbound HTTP.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use http::{Request, Response};
use wasmtime_wasi::HostWallClock;
use wasmtime_wasi_http::{RequestOptions, WasiHttpHooks};

use crate::platform::{self, Body, HttpError, Platform};

/// The platform of the instance's latest request. Before the first there is none.
#[derive(Clone, Default)]
pub(crate) struct Outside(Arc<Mutex<Option<Arc<dyn Platform>>>>);

impl Outside {
    pub fn move_to(&self, platform: Arc<dyn Platform>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(platform);
    }

    pub fn platform(&self) -> Option<Arc<dyn Platform>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn store_delay(&self) -> Duration {
        self.platform().map(|platform| platform.store_delay()).unwrap_or_default()
    }

    pub fn value(&self, key: &str) -> Result<Option<Vec<u8>>, String> {
        self.platform().ok_or("no request has begun")?.value(key)
    }

    pub fn set_value(&self, key: String, value: Vec<u8>) {
        if let Some(platform) = self.platform() {
            platform.set_value(key, value);
        }
    }

    pub fn variable(&self, name: &str) -> Option<String> {
        self.platform()?.variable(name)
    }
}

impl HostWallClock for Outside {
    fn resolution(&self) -> Duration {
        Duration::from_millis(1)
    }

    fn now(&self) -> Duration {
        self.platform().map(|platform| platform.now()).unwrap_or_default()
    }
}

type Done = Box<dyn Future<Output = Result<(), HttpError>> + Send>;

impl WasiHttpHooks for Outside {
    fn send_request(
        &mut self,
        request: Request<Body>,
        options: Option<RequestOptions>,
        _: Done,
    ) -> Box<dyn Future<Output = Result<(Response<Body>, Done), HttpError>> + Send> {
        let (platform, options) = (self.platform(), options.unwrap_or_default());
        Box::new(async move {
            let platform = platform.ok_or(HttpError::HttpRequestDenied)?;
            if !platform::allows(&*platform, request.uri()) {
                platform.diagnose(&format!(
                    "refused a request to {}: not an allowed outbound host",
                    request.uri().host().unwrap_or_default()
                ));
                return Err(HttpError::HttpRequestDenied);
            }
            let sending = platform.send(request, options.between_bytes_timeout);
            let response = tokio::time::timeout(options.first_byte_timeout.unwrap_or(Duration::MAX), sending).await;
            Ok((response.map_err(|_| HttpError::ConnectionReadTimeout)??, Box::new(async { Ok(()) }) as Done))
        })
    }
}
