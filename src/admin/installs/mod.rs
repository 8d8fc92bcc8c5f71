//! The life of an install.

pub mod conflicts;
pub mod indexing;
pub mod lifecycle;
pub mod reports;
pub mod rollout;
pub mod upgrade;
