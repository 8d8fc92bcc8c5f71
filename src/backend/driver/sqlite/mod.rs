//! What is particular to SQLite.

mod link;
mod pairing;
mod url;

pub use link::Link;
pub use pairing::lock_pair;

use super::{batch::lock_wait, fault::Fault};
use crate::model::{Error, Result};
use rusqlite::OpenFlags;
use std::{
    path::{Path, PathBuf},
    time::Duration,
};

/// WAL with a full sync makes each commit durable with one `fsync`. Deleted content is overwritten,
/// so that a purge leaves nothing in the file. An import may grow the log greatly, and the limit
/// gives that space back.
const FOR_WRITING: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; \
                           PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON; \
                           PRAGMA journal_size_limit = 67108864; PRAGMA cache_size = -16384";
/// In KiB; enough for the inner pages of a million records.
const FOR_READING: &str = "PRAGMA cache_size = -4096";

/// A SQLite file, and how to open it.
#[derive(Clone)]
pub struct Target {
    path: PathBuf,
    flags: OpenFlags,
    only_reads: bool,
    patience: Duration,
}

impl Target {
    /// `location` is what follows `sqlite:`.
    pub fn new(location: &str, patience: Duration) -> Result<Self> {
        let (path, flags) = url::read(location)?;

        let only_reads = flags.contains(OpenFlags::SQLITE_OPEN_READ_ONLY);
        Ok(Self { path, flags: flags | OpenFlags::SQLITE_OPEN_NO_MUTEX, only_reads, patience })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Makes the folder of a file that is missing, or refuses if the file may not be created.
    pub fn prepare(&self, may_create: bool) -> Result<()> {
        let file = self.path.strip_prefix(".").unwrap_or(&self.path);
        if !self.flags.contains(OpenFlags::SQLITE_OPEN_CREATE) && !file.is_file() {
            let message =
                format!("there is no file {}, and mode forbids creating it", file.display());
            return Err(Error::invalid("database", message));
        }
        if !may_create && matches!(file.try_exists(), Ok(false)) {
            return Err(Error::no_database(format!(
                "there is no database {}",
                self.path.display()
            )));
        }
        let Some(folder) = file.parent() else { return Ok(()) };
        std::fs::create_dir_all(folder).map_err(|error| {
            Error::invalid("database", format!("cannot create {}: {error}", folder.display()))
        })
    }

    /// The same file, for connections that will not be asked to write.
    pub fn for_reading(&self) -> Self {
        Self { only_reads: true, ..self.clone() }
    }

    pub async fn open(&self) -> Result<Link, Fault> {
        let set_up = if self.only_reads { FOR_READING } else { FOR_WRITING };
        let Self { path, flags, only_reads, patience } = self.clone();
        let opened = tokio::task::spawn_blocking(move || {
            let connection = rusqlite::Connection::open_with_flags(path, flags)?;
            Link::new(connection, only_reads, set_up, lock_wait(patience))
        });
        opened.await.map_err(Fault::broken)?.map_err(Fault::broken)
    }
}
