//! Sharing the host's slots, memory and cores fairly between tenants.

pub mod admission;
pub mod background;
pub mod fair_pool;
pub mod machine_memory;
pub mod slots;
pub mod turns;
