//! How a record stands for a file. These are stored formats.
//!
//! Its value is `blob:ID:SIZE:` and then the JSON that callers see. No JSON text starts with `b`, so no
//! caller can forge one. Each upload has a new id, and so the chunks of an id never change.

use super::limits::{CONTENT_TYPE_BYTES, FILE_BYTES, KIB};
use super::{Error, Result};
use serde::{Deserialize, Serialize};

pub const CHUNK_BYTES: usize = 256 * KIB;
/// Ids are multiples of this, and a file's chunks are numbered from its id on.
pub const MOST_CHUNKS: i64 = 1024;
pub const DEFAULT_CONTENT_TYPE: &str = "application/octet-stream";
/// The back end's `SIZE` knows where in these the size is.
const HEADER_CHARS: usize = 33;

/// Which chunks hold a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileRef {
    pub id: i64,
    pub size: u64,
}

/// The value of a file's record.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct FileInfo {
    /// In bytes.
    pub size: u64,
    /// In hex.
    pub sha256: String,
    /// As the upload gave it.
    pub content_type: String,
}

impl FileRef {
    pub fn of(stored: &str) -> Option<Self> {
        let (id, size) = stored.get(..HEADER_CHARS - 1)?.strip_prefix("blob:")?.split_once(':')?;
        Some(Self { id: i64::from_str_radix(id, 16).ok()?, size: size.parse().ok()? })
    }

    pub fn stored_with(self, json: &str) -> String {
        format!("blob:{:016x}:{:010}:{json}", self.id, self.size)
    }

    /// An empty file has one too.
    pub fn chunks(self) -> i64 {
        self.size.div_ceil(CHUNK_BYTES as u64).max(1) as i64
    }

    pub fn note_key(self) -> String {
        format!("file/{:016x}", self.id)
    }

    pub fn id_in(note_key: &str) -> Option<i64> {
        i64::from_str_radix(note_key.strip_prefix("file/")?, 16).ok()
    }
}

/// A stored value as callers see it, if it is not encrypted.
pub fn json_of(stored: &str) -> &str {
    if FileRef::of(stored).is_some() { &stored[HEADER_CHARS..] } else { stored }
}

pub fn check_size(size: u64) -> Result<()> {
    let refusal = || {
        Error::invalid("size", format!("a file may hold {FILE_BYTES} bytes (100 MiB)"))
            .with_status(413)
    };
    (size <= FILE_BYTES).then_some(()).ok_or_else(refusal)
}

/// It is sent as a header.
pub fn check_content_type(text: &str) -> Result<()> {
    let is_plain = text.bytes().all(|it| it == b' ' || it.is_ascii_graphic());
    let message = format!(
        "contentType must be a media type such as text/csv, in up to {CONTENT_TYPE_BYTES} ASCII characters"
    );
    (is_plain && text.contains('/') && text.len() <= CONTENT_TYPE_BYTES)
        .then_some(())
        .ok_or_else(|| Error::invalid("contentType", message))
}
