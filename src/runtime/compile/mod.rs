//! From a component to code that is ready to instantiate.

pub mod compiler;
pub mod components;
pub mod disk_cache;
pub mod features;
pub mod machine_code;
pub mod split;
