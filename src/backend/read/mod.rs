//! Reading records and index entries.

pub mod entries;
pub mod expiry;
mod jobs;
pub mod platform_rows;
pub mod records;
pub mod totals;
