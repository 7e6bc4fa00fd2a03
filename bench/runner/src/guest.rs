//! Bare WebAssembly modules under wasmtime: the core, and the baselines.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use wasmtime::{
    Cache, CacheConfig, Caller, Config, Engine, InstancePre, Linker, Memory, Module, PoolingAllocationConfig,
    ProfilingStrategy, Store,
};

use crate::base::{Result, target, workspace};
use crate::timing::{Subject, subject, timed};

#[path = "../../../edge/modules/toolchain.rs"]
#[allow(dead_code, reason = "shared with the build script")]
pub mod toolchain;

/// What a guest can ask its host for.
pub type Entries = HashMap<String, Vec<u8>>;

/// One call of a guest's export, and what it must answer.
#[derive(Clone)]
pub struct Call {
    pub export: &'static str,
    pub now: i64,
    pub store: Arc<Entries>,
    pub request: Arc<Entries>,
    pub status: u32,
    /// Something that the log line must hold, which shows that the intended work was done.
    pub logged: &'static str,
}

pub struct Guest(InstancePre<State>);

#[derive(Default)]
struct State {
    entries: [Arc<Entries>; 2],
    memory: Option<Memory>,
    line: Vec<u8>,
}

impl Guest {
    pub fn core() -> Result<Self> {
        Self::build(toolchain::RUSTFLAGS, &workspace(), "wasm", "catgate-bench-guest")
    }

    pub fn peers() -> Result<Self> {
        Self::build("", &workspace().join("bench/peers"), "bench-peers", "wasm-peers")
    }

    fn build(rustflags: &str, workspace: &Path, folder: &str, package: &str) -> Result<Self> {
        let wasm = toolchain::build_with(rustflags, workspace, &target()?.join(folder), package, "wasm32-wasip1")?;
        let engine = engine()?;
        let module = Module::from_file(&engine, wasm)?;
        let mut linker = Linker::new(&engine);
        link(&mut linker)?;
        linker.define_unknown_imports_as_traps(&module)?;
        Ok(Self(linker.instantiate_pre(&module)?))
    }

    pub fn instance(&self) -> Result<Instance> {
        let mut store = Store::new(self.0.module().engine(), State::default());
        let instance = self.0.instantiate(&mut store)?;
        store.data_mut().memory = instance.get_memory(&mut store, "memory");
        Ok(Instance { store, instance })
    }

    /// The best time of a call on new instances, and that instance's memory.
    pub fn best_of(&self, runs: usize, call: &Call) -> Result<(Duration, usize)> {
        (0..runs).try_fold((Duration::MAX, 0), |best, _| {
            let mut instance = self.instance()?;
            Ok(best.min((instance.time(call)?, instance.memory_bytes())))
        })
    }

    /// Each run is the first call of a new instance.
    pub fn fresh(&self, call: Call) -> Subject<'_> {
        subject(move || self.instance()?.time(&call))
    }

    /// Each run is the same call again, on one instance.
    pub fn reused(&self, call: Call) -> Result<Subject<'static>> {
        let mut instance = self.instance()?;
        instance.time(&call)?;
        Ok(subject(move || instance.time(&call)))
    }
}

pub struct Instance {
    store: Store<State>,
    instance: wasmtime::Instance,
}

impl Instance {
    pub fn time(&mut self, call: &Call) -> Result<Duration> {
        self.store.data_mut().entries = [Arc::clone(&call.request), Arc::clone(&call.store)];
        self.store.data_mut().line.clear();
        let export = self.instance.get_typed_func::<i64, u32>(&mut self.store, call.export)?;
        let (status, time) = timed(|| Ok(export.call(&mut self.store, call.now * 1000)?))?;
        let line = String::from_utf8_lossy(&self.store.data().line);
        if status != call.status || !line.contains(call.logged) || line.contains("manifest_unedited") {
            let Call { export, status: wanted, logged, .. } = call;
            return Err(format!("expected {wanted} and `{logged}` from `{export}`, got {status} and `{line}`").into());
        }
        Ok(time)
    }

    /// A module's memory never shrinks, so this is also its peak.
    pub fn memory_bytes(&self) -> usize {
        self.store.data().memory.map_or(0, |memory| memory.data_size(&self.store))
    }
}

/// Instances come from a pool with Spin's settings.
fn engine() -> Result<Engine> {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_memories(32).total_tables(32).total_core_instances(32).total_stacks(0);
    pool.linear_memory_keep_resident(2 << 20).table_keep_resident(512 << 10);
    let mut cache = CacheConfig::new();
    cache.with_directory(target()?.join("bench-cache"));
    let mut config = Config::new();
    config.allocation_strategy(pool).cache(Some(Cache::new(cache)?));
    if std::env::var_os("PERF_MAP").is_some() {
        config.profiler(ProfilingStrategy::PerfMap);
    }
    Ok(Engine::new(&config)?)
}

fn link(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    type Host<'a> = Caller<'a, State>;
    linker.func_wrap("bench", "entry", |mut host: Host, name: u32, name_bytes: u32, into: u32, room: u32| {
        let (memory, state) = view(&mut host)?;
        let name = str::from_utf8(span(memory, name, name_bytes as usize)?)?;
        let Some(value) = state.entries.iter().find_map(|entries| entries.get(name)) else { return Ok(-1) };
        if value.len() <= room as usize {
            span(memory, into, value.len())?.copy_from_slice(value);
        }
        Ok(i32::try_from(value.len())?)
    })?;
    linker.func_wrap("bench", "write_line", |mut host: Host, line: u32, bytes: u32| {
        let (memory, state) = view(&mut host)?;
        state.line.extend_from_slice(span(memory, line, bytes as usize)?);
        Ok(())
    })?;
    linker.func_wrap("wasi_snapshot_preview1", "clock_time_get", |mut host: Host, _: u32, _: u64, into: u32| {
        let now = u64::try_from(SystemTime::now().duration_since(UNIX_EPOCH)?.as_nanos())?;
        span(view(&mut host)?.0, into, 8)?.copy_from_slice(&now.to_le_bytes());
        Ok(0)
    })?;
    // It only seeds hash tables, so any bytes will do.
    linker.func_wrap("wasi_snapshot_preview1", "random_get", |_: u32, _: u32| 0)?;
    Ok(())
}

fn view<'a>(host: &'a mut Caller<State>) -> wasmtime::Result<(&'a mut [u8], &'a mut State)> {
    let memory = host.data().memory.ok_or_else(|| wasmtime::format_err!("the guest exports no memory"))?;
    Ok(memory.data_and_store_mut(host))
}

fn span(memory: &mut [u8], start: u32, bytes: usize) -> wasmtime::Result<&mut [u8]> {
    memory.get_mut(start as usize..start as usize + bytes).ok_or_else(|| wasmtime::format_err!("out of bounds"))
}
