//! HTTP, the admin API, the console and the command line.

pub mod admin_api;
pub mod commands;
pub mod console;
pub mod server;
mod variables;
