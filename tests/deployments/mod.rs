//! Databases as people run them.

mod connections;
mod free_pages;
mod security;
mod standbys;
mod urls;
