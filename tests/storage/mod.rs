//! The storage contract, on every back end.

pub mod conformance;
pub mod files;
mod indexes;
pub mod schemas;
pub mod totals;
mod typed;
pub mod writing;
