//! One running guest.

pub mod allowance;
pub mod engine;
pub mod output;
pub mod redact;
pub mod sandbox;
pub mod scheduler;
pub mod wasi;
