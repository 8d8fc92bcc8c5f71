//! Databases as they are deployed, and what earlier releases stored.

pub mod citus;
mod citus_workers;
pub mod compatibility;
pub mod deployments;
