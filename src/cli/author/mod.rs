//! The subcommands for an extension's author.

pub mod dev;
pub mod pack;
pub mod project;
pub mod refresh;
pub mod scaffold;
pub mod testing;
