//! The write path: load what a group of writes touches, let the plan decide, save the result.
//!
//! The database holds no rule. It knows one condition: a save counts only if the tenant's version
//! is still the one that was loaded. Every change to a tenant replaces that version, so a plan that
//! is saved was made from the true state, with no lock held while it was made.

mod batcher;
mod draft;
mod load;
mod memory;
pub mod opening;
mod save;
mod under_lock;
mod wanted;
mod writer;

pub use wanted::Wanted;
pub use writer::{Answer, Writer};
