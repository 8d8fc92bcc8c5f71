//! The life of an install.

pub mod conflicts;
pub mod indexing;
pub mod lifecycle;
pub mod migration;
pub mod reports;
pub mod rollback;
pub mod rollout;
pub mod upgrade;
