//! The wasmtime engine's settings.

use super::Settings;
use wasmtime::{Cache, CacheConfig, Config, Enabled, Engine, PoolingAllocationConfig};

// What one component may be made of. A Python guest, the largest we know, needs about a quarter.
pub const MEMORIES: u32 = 8;
pub const TABLES: u32 = 16;
pub const CORE_INSTANCES: u32 = 256;
pub const TABLE_ELEMENTS: usize = 100_000;

/// Clearing this much by hand between instances is cheaper than faulting it in again.
const KEEP_RESIDENT_BYTES: usize = 256 << 10;

pub fn build(settings: &Settings) -> wasmtime::Result<Engine> {
    let mut config = Config::new();
    config.epoch_interruption(true).wasm_memory64(false);
    config.cache(settings.cache_dir.as_ref().and_then(|dir| {
        let cache = std::path::absolute(dir).map_err(Into::into).and_then(|dir| {
            let mut cache = CacheConfig::new();
            cache.with_directory(dir).with_files_total_size_soft_limit(2 << 30);
            Cache::new(cache)
        });
        cache.inspect_err(|error| tracing::warn!("compiling without a disk cache: {error:#}")).ok()
    }));
    Engine::new(config.clone().allocation_strategy(pool(settings.max_instances))).or_else(|error| {
        // The pool reserves terabytes of address space, which `ulimit -v` may forbid.
        tracing::warn!("no instance pool, so guests start more slowly: {error:#}");
        config
            .memory_reservation(0)
            .memory_guard_size(64 << 10)
            .memory_reservation_for_growth(16 << 20);
        Engine::new(&config)
    })
}

/// Sized for the largest components in every slot, so no tenant can exhaust it for the others.
fn pool(slots: u32) -> PoolingAllocationConfig {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(slots)
        .total_stacks(slots)
        .total_core_instances(slots.saturating_mul(CORE_INSTANCES))
        .max_core_instances_per_component(CORE_INSTANCES)
        .total_memories(slots.saturating_mul(MEMORIES))
        .max_memories_per_component(MEMORIES)
        .max_memories_per_module(MEMORIES)
        .total_tables(slots.saturating_mul(TABLES))
        .max_tables_per_component(TABLES)
        .max_tables_per_module(TABLES)
        .table_elements(TABLE_ELEMENTS)
        .max_component_instance_size(16 << 20)
        .max_core_instance_size(8 << 20)
        .linear_memory_keep_resident(KEEP_RESIDENT_BYTES)
        .table_keep_resident(KEEP_RESIDENT_BYTES)
        .pagemap_scan(Enabled::Auto);
    pool
}
