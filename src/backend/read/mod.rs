//! Reading records and index entries.

pub mod entries;
pub mod expiry;
pub mod platform_rows;
pub mod records;
