//! The storage contract, on every back end.

pub mod conformance;
pub mod indexes;
pub mod schemas;
pub mod typed;
pub mod writing;
