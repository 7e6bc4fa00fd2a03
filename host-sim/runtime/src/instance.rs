//! The state of one instance.

use wasmtime::component::ResourceTable;
use wasmtime::{Engine, Store, StoreLimits, StoreLimitsBuilder};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use crate::limits::Limits;
use crate::output::Lines;
use crate::outside::Outside;
use crate::platform::Platform;

pub(crate) struct Instance {
    wasi: WasiCtx,
    http: WasiHttpCtx,
    table: ResourceTable,
    limits: StoreLimits,
    pub outside: Outside,
}

impl Instance {
    /// The instance gets no files, sockets or environment.
    pub fn store(engine: &Engine, limits: &Limits) -> Store<Self> {
        let outside = Outside::default();
        let wasi = WasiCtx::builder()
            .stdout(Lines::new(outside.clone(), |platform: &dyn Platform, line| platform.log(line)))
            .stderr(Lines::new(outside.clone(), |platform: &dyn Platform, line| platform.diagnose(line)))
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
