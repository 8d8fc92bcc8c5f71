//! Databases as they are deployed, and what earlier releases stored.

pub mod citus;
pub mod compatibility;
pub mod deployments;
