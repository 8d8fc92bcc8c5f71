//! Bundles: an extension's files as a tar archive, compressed with zstd.

mod decompress;
mod unpack;

pub use unpack::{Bundle, plain_name};

use crate::model::limits::MIB;
use std::io;

/// Why a bundle is refused, in a form that passes through the tar reader as an I/O error.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refusal(String);

fn refusal(why: impl Into<String>) -> io::Error {
    io::Error::other(Refusal(why.into()))
}

fn truncated() -> io::Error {
    refusal("it is truncated")
}

pub fn in_mib(bytes: usize) -> String {
    format!("{} MiB", bytes / MIB)
}
