//! Concurrency tools for sharing one process among many tenants.

mod fair_buffer;
mod fresh;
mod lanes;
mod precedence;
mod shares;

pub use fair_buffer::{Buffer, Fair, Queue};
pub use fresh::{Fresh, MAX_AGE};
pub use lanes::Lanes;
pub use precedence::Precedence;
pub use shares::Shares;
