//! The operators' commands.

pub mod bundles;
pub mod files;
pub mod installing;
pub mod manifests;
pub mod moving;
pub mod secrets;
pub mod sweeper;
pub mod takeover;
pub mod transfer;
pub mod upkeep;
