//! What the command line prints and writes.

pub mod logging;
pub mod origins;
pub mod output;
pub mod output_file;
pub mod stderr;
