//! `sqlite://PATH?mode=…`, read as SQLite reads its own URIs.

use crate::backend::driver::fault::wrong_url;
use crate::model::{Error, Result, text::quoted};
use percent_encoding::percent_decode_str;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Read,
    Write,
    Create,
}

/// The file and how to open it.
pub fn read(location: &str) -> Result<(PathBuf, Mode)> {
    let location = location.strip_prefix("//").unwrap_or(location);
    let (path, query) = location.split_once('?').unwrap_or((location, ""));
    let path = path.strip_prefix("file:").unwrap_or(path);
    let needs_a_file = || Error::invalid("database", "SQLite needs a file: sqlite://PATH");
    if path.is_empty() || path.contains(":memory:") {
        return Err(needs_a_file());
    }
    let mut mode = Mode::Create;
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=').unwrap_or((pair, "")) {
            ("mode", "ro") => mode = Mode::Read,
            ("mode", "rw") => mode = Mode::Write,
            ("mode", "rwc") => mode = Mode::Create,
            ("mode", "memory") => return Err(needs_a_file()),
            ("mode", _) => return Err(wrong_url("mode must be ro, rw or rwc")),
            ("cache", "private") | ("immutable" | "nolock", "0" | "false") => {}
            (name, _) => {
                let why = format!("the setting {} is not supported; mode is", quoted(name));
                return Err(wrong_url(why));
            }
        }
    }
    let path =
        percent_decode_str(path).decode_utf8().map_err(|_| wrong_url("the path is not UTF-8"))?;
    // With `./` before it, no name can be taken for a URI.
    Ok((Path::new(".").join(&*path), mode))
}
