//! Looking after the databases, and reporting on what they hold.

pub mod audit;
pub mod migration;
pub mod sweeper;
pub mod usage;
pub mod verify;
