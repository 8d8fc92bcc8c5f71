//! Records, and the checked values that they are made of.

pub mod bytes;
pub mod json;
pub mod merge_patch;
pub mod metadata;
pub mod names;
pub mod numbers;
pub mod record;
pub mod time;
pub mod whole;
