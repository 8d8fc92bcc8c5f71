//! Databases as people run them.

mod connections;
mod security;
mod standbys;
mod urls;
