//! The repository itself: its imports and its docs.

pub mod layering;
pub mod links;
pub mod readme;
