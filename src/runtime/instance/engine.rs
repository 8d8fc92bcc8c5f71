//! The wasmtime engine's settings.

use serde::{Deserialize, Serialize};
use wasmtime::{Config, Enabled, Engine, PoolingAllocationConfig};

// What one component may be made of. A Python guest, the largest we know, needs about a quarter.
pub const MEMORIES: u32 = 8;
pub const TABLES: u32 = 16;
pub const CORE_INSTANCES: u32 = 256;
pub const TABLE_ELEMENTS: usize = 100_000;

/// Clearing this much by hand between instances is cheaper than faulting it in again.
const CLEARED_BYTES: usize = 256 << 10;
/// Where the kernel tells which pages are dirty, only those are cleared, so more can be afforded.
/// This holds all that an interpreter writes in a small invocation.
const DIRTY_BYTES: usize = 2 << 20;

/// How memories lie in the address space. Machine code is made for one layout.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Layout {
    /// Each has the room to grow in place, which spares the code its bounds checks.
    Roomy,
    Compact,
}

/// Between invocations, the pool's memories keep at most `resident` bytes in all.
pub fn for_running(slots: u32, resident: usize) -> wasmtime::Result<(Engine, Layout)> {
    match Engine::new(config(Layout::Roomy).allocation_strategy(pool(slots, resident))) {
        Ok(engine) => Ok((engine, Layout::Roomy)),
        Err(error) => {
            // The pool reserves terabytes of address space, which `ulimit -v` may forbid.
            tracing::warn!("no instance pool, so guests start more slowly: {error:#}");
            Ok((Engine::new(&config(Layout::Compact))?, Layout::Compact))
        }
    }
}

/// Makes the same code as the engine that will run it, and reserves no pool.
pub fn for_compiling(layout: Layout) -> wasmtime::Result<Engine> {
    Engine::new(&config(layout))
}

fn config(layout: Layout) -> Config {
    let mut config = Config::new();
    config.epoch_interruption(true).wasm_memory64(false).wasm_custom_page_sizes(false);
    if let Layout::Compact = layout {
        config
            .memory_reservation(0)
            .memory_guard_size(64 << 10)
            .memory_reservation_for_growth(16 << 20);
    }
    config
}

/// Sized for the largest components in every slot, so no tenant can exhaust it for the others.
fn pool(slots: u32, resident: usize) -> PoolingAllocationConfig {
    let wanted = if PoolingAllocationConfig::is_pagemap_scan_available() {
        DIRTY_BYTES
    } else {
        CLEARED_BYTES
    };
    let kept = wanted.min(resident / slots.saturating_mul(MEMORIES) as usize);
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
        .linear_memory_keep_resident(kept)
        .table_keep_resident(CLEARED_BYTES)
        .pagemap_scan(Enabled::Auto);
    pool
}
