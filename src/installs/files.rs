//! An extension's files, in a folder or a bundle. Nothing outside them can be read.

use super::bundle::Bundle;
use crate::model::{limits, text::decode_file};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::{fs::File, sync::Arc};

pub const OUTSIDE: &str = "is outside the extension's folder";

/// Where an extension is read from. A folder's path is canonical.
#[derive(Clone)]
pub enum Files {
    Folder(PathBuf),
    Bundle(Arc<Bundle>),
}

impl Files {
    pub fn folder(dir: &Path) -> io::Result<Self> {
        dir.canonicalize().map(Self::Folder)
    }

    pub fn has(&self, path: &str) -> bool {
        match self {
            Self::Folder(folder) => folder.join(path).symlink_metadata().is_ok(),
            Self::Bundle(bundle) => bundle.has(path),
        }
    }

    pub fn bytes(&self, path: &str, limit: usize) -> Result<Vec<u8>, String> {
        match self {
            Self::Folder(folder) => read_within(folder, path, limit),
            Self::Bundle(bundle) => bundle.bytes(path, limit),
        }
    }

    pub fn text(&self, path: &str, limit: usize) -> Result<String, String> {
        Ok(decode_file(&self.bytes(path, limit)?)?.into_owned())
    }
}

fn read_within(folder: &Path, path: &str, limit: usize) -> Result<Vec<u8>, String> {
    // Resolving links first keeps one from leading out.
    let real = folder.join(path).canonicalize().map_err(|error| error.to_string())?;
    if !real.starts_with(folder) {
        return Err(format!("it {OUTSIDE}"));
    }
    if !real.is_file() {
        return Err("it is not a regular file".into());
    }
    let mut bytes = Vec::new();
    let read =
        File::open(real).and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes));
    if read.map_err(|error| error.to_string())? > limit {
        return Err(format!("it is larger than {} MiB", limit / limits::MIB));
    }
    Ok(bytes)
}
