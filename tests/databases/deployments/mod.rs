//! Databases as people run them.

mod certificates;
mod connections;
mod free_pages;
mod passwords;
mod readiness;
mod security;
mod settings;
mod standbys;
mod terminal;
mod upgrading;
mod urls;
mod workers;
