//! Compiling and running guests.

pub mod compiling;
pub mod keyvalue;
pub mod logs;
pub mod outgoing;
pub mod platform;
pub mod sandbox;
