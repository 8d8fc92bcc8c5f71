//! What an install may do, and who may call it.

pub mod origins;
pub mod policy;
pub(super) mod retention;
pub mod tokens;
