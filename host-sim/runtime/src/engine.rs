//! Setting up wasmtime.

use std::path::Path;
use std::time::Duration;

use wasmtime::{
    Cache, CacheConfig, Config, Engine, InstanceAllocationStrategy, PoolingAllocationConfig, ProfilingStrategy,
};

use crate::limits::Limits;

/// How often a running component must yield, which is when a deadline can stop it.
const TICK: Duration = Duration::from_millis(10);
/// A Rust component is a main module and a few shims.
const MODULES_PER_COMPONENT: u32 = 4;
/// A reused instance can have one call suspended while it starts another.
const STACKS_PER_INSTANCE: u32 = 4;

pub(crate) fn start(limits: &Limits, cache_folder: Option<&Path>) -> wasmtime::Result<(Engine, Option<Cache>)> {
    // A folder that cannot be written costs time and nothing else.
    let cache = cache_folder.and_then(|folder| {
        let mut config = CacheConfig::new();
        config.with_directory(std::path::absolute(folder).ok()?);
        Cache::new(config).ok()
    });
    let mut config = Config::new();
    config.epoch_interruption(true).cache(cache.clone());
    if std::env::var_os("PERF_MAP").is_some() {
        config.profiler(ProfilingStrategy::PerfMap);
    }

    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(limits.instances).total_memories(limits.instances);
    pool.total_stacks(limits.instances * STACKS_PER_INSTANCE);
    pool.total_core_instances(limits.instances * MODULES_PER_COMPONENT)
        .total_tables(limits.instances * MODULES_PER_COMPONENT);
    pool.max_tables_per_component(MODULES_PER_COMPONENT).table_elements(4096);
    // As Spin does: clearing a slot costs less than faulting its pages in again.
    pool.linear_memory_keep_resident(2 << 20).table_keep_resident(512 << 10);
    // The pool reserves terabytes of address space, which some systems refuse.
    let engine = Engine::new(config.clone().allocation_strategy(InstanceAllocationStrategy::Pooling(pool)))
        .or_else(|_| Engine::new(&config))?;

    let ticking = engine.weak();
    std::thread::spawn(move || {
        while let Some(engine) = ticking.upgrade() {
            engine.increment_epoch();
            drop(engine);
            std::thread::sleep(TICK);
        }
    });
    Ok((engine, cache))
}
