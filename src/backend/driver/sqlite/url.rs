//! `sqlite://PATH?mode=…`, read as SQLite reads its own URIs.

use crate::{
    backend::driver::fault::wrong_url,
    model::{Error, Result, text::quoted},
};
use percent_encoding::percent_decode_str;
use rusqlite::OpenFlags;
use std::{
    ffi::OsString,
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
};

const WRITE: OpenFlags = OpenFlags::SQLITE_OPEN_READ_WRITE;
const CREATE: OpenFlags = WRITE.union(OpenFlags::SQLITE_OPEN_CREATE);

/// The file and how to open it.
pub fn read(location: &str) -> Result<(PathBuf, OpenFlags)> {
    let location = location.strip_prefix("//").unwrap_or(location);
    let (path, query) = location.split_once('?').unwrap_or((location, ""));
    let path = path.strip_prefix("file:").unwrap_or(path);
    let needs_a_file = || Error::invalid("database", "SQLite needs a file: sqlite://PATH");
    if path.is_empty() || path.contains(":memory:") {
        return Err(needs_a_file());
    }
    let mut flags = CREATE;
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=').unwrap_or((pair, "")) {
            ("mode", "ro") => flags = OpenFlags::SQLITE_OPEN_READ_ONLY,
            ("mode", "rw") => flags = WRITE,
            ("mode", "rwc") => flags = CREATE,
            ("mode", "memory") => return Err(needs_a_file()),
            ("mode", _) => return Err(wrong_url("mode must be ro, rw or rwc")),
            ("cache", "private") | ("immutable" | "nolock", "0" | "false") => {}
            (name, _) => {
                let why = format!("the setting {} is not supported; mode is", quoted(name));
                return Err(wrong_url(why));
            }
        }
    }
    let path = PathBuf::from(OsString::from_vec(percent_decode_str(path).collect()));
    // With `./` before it, no name can be taken for a URI.
    Ok((Path::new(".").join(path), flags))
}
