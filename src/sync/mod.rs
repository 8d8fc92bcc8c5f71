//! Concurrency tools for sharing one process among many tenants.

mod fresh;
mod lanes;
mod shares;

pub use fresh::{Fresh, MAX_AGE};
pub use lanes::Lanes;
pub use shares::Shares;
