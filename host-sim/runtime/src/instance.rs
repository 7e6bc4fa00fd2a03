//! The state of one instance, and the imports that it is given.

use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};
use wasmtime::component::{Resource, ResourceTable};
use wasmtime::{Engine, Store, StoreLimits, StoreLimitsBuilder};
use wasmtime_wasi::{HostWallClock, WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_http::{RequestOptions, WasiHttpCtx, WasiHttpCtxView, WasiHttpHooks, WasiHttpView};

use crate::bindings::fermyon::spin::{key_value, variables};
use crate::limits::Limits;
use crate::output::Lines;
use crate::platform::{self, Body, HttpError, Platform};

pub(crate) struct Instance {
    wasi: WasiCtx,
    http: WasiHttpCtx,
    table: ResourceTable,
    limits: StoreLimits,
    outside: Outside,
}

impl Instance {
    /// The instance gets no files, sockets or environment.
    pub fn store(engine: &Engine, platform: Arc<dyn Platform>, limits: &Limits) -> Store<Self> {
        let outside = Outside(platform);
        let (for_stdout, for_stderr) = (outside.clone(), outside.clone());
        let wasi = WasiCtx::builder()
            .stdout(Lines::new(move |line| for_stdout.0.log(line)))
            .stderr(Lines::new(move |line| for_stderr.0.diagnose(line)))
            .wall_clock(outside.clone())
            .build();
        let limits = StoreLimitsBuilder::new().memory_size(limits.memory_bytes).build();
        let mut store =
            Store::new(engine, Self { wasi, http: WasiHttpCtx::new(), table: ResourceTable::new(), limits, outside });
        store.limiter(|instance| &mut instance.limits);
        store.set_epoch_deadline(1);
        // Through tokio, so that a busy component lets timers and other requests run.
        store.epoch_deadline_callback(|_| {
            Ok(wasmtime::UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now())))
        });
        store
    }
}

impl WasiView for Instance {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

impl WasiHttpView for Instance {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { ctx: &mut self.http, table: &mut self.table, hooks: &mut self.outside }
    }
}

#[derive(Clone)]
struct Outside(Arc<dyn Platform>);

impl HostWallClock for Outside {
    fn resolution(&self) -> Duration {
        Duration::from_millis(1)
    }

    fn now(&self) -> Duration {
        self.0.now()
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
        let platform = Arc::clone(&self.0);
        let options = options.unwrap_or_default();
        Box::new(async move {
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

impl key_value::Host for Instance {}

/// There is one store, so its handle needs no state.
impl key_value::HostStore for Instance {
    fn open(&mut self, label: String) -> Result<Resource<key_value::Store>, key_value::Error> {
        if label == "default" { Ok(Resource::new_own(0)) } else { Err(key_value::Error::AccessDenied) }
    }

    fn get(&mut self, _: Resource<key_value::Store>, key: String) -> Result<Option<Vec<u8>>, key_value::Error> {
        self.outside.0.value(&key).map_err(key_value::Error::Other)
    }

    fn set(&mut self, _: Resource<key_value::Store>, key: String, value: Vec<u8>) -> Result<(), key_value::Error> {
        self.outside.0.set_value(key, value);
        Ok(())
    }

    fn drop(&mut self, _: Resource<key_value::Store>) -> wasmtime::Result<()> {
        Ok(())
    }
}

impl variables::Host for Instance {
    fn get(&mut self, name: String) -> Result<String, variables::Error> {
        self.outside.0.variable(&name).ok_or(variables::Error::Undefined(name))
    }
}
