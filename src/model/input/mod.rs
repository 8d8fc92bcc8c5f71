//! Reading what people and other programs write, within bounds.

pub mod list;
pub mod object;
pub mod pem;
pub mod size;
pub mod spelling;
pub mod tree;
