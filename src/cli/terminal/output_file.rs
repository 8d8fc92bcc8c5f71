//! The file that `--output` names. Nothing but an ordinary file is ever replaced.

use anyhow::{Result, ensure};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

const SQLITE_MAGIC: &[u8; 16] = b"SQLite format 3\0";
/// What SQLite adds to a database's name for the files that belong to it.
const SQLITE_SUFFIXES: [&str; 3] = ["-wal", "-shm", "-journal"];

/// Somewhere to write a result.
pub enum OutputFile {
    /// Takes its place only when it is complete.
    Draft { draft: NamedTempFile, place: PathBuf },
    /// A pipe or a device, which is written to and stays what it is.
    Stream(File),
}

impl OutputFile {
    pub fn create(path: &Path) -> Result<Self> {
        // These name a stream that the caller has opened, even when a file is behind it.
        let inherited = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];
        if inherited.iter().any(|it| path.starts_with(it))
            || path.metadata().is_ok_and(|it| !it.is_file())
        {
            return Ok(Self::Stream(File::options().append(true).open(path)?));
        }
        // A link stays, and what it leads to is replaced.
        let place = if path.is_symlink() { fs::canonicalize(path)? } else { path.to_owned() };
        ensure!(!belongs_to_sqlite(&place), "it is part of a SQLite database; name another file");
        let folder = place.parent().filter(|it| !it.as_os_str().is_empty());
        Ok(Self::Draft { draft: NamedTempFile::new_in(folder.unwrap_or(Path::new(".")))?, place })
    }

    pub fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Draft { draft, .. } => draft,
            Self::Stream(stream) => stream,
        }
    }

    pub fn finish(self) -> io::Result<()> {
        if let Self::Draft { draft, place } = self {
            draft.as_file().sync_all()?;
            draft.persist(place)?;
        }
        Ok(())
    }
}

fn belongs_to_sqlite(path: &Path) -> bool {
    let is_database = |path: &Path| {
        let mut start = [0; SQLITE_MAGIC.len()];
        path.is_file()
            && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == *SQLITE_MAGIC
    };
    let name = path.to_string_lossy();
    let mut owners = SQLITE_SUFFIXES.iter().filter_map(|suffix| name.strip_suffix(suffix));
    is_database(path) || owners.any(|owner| is_database(Path::new(owner)))
}
