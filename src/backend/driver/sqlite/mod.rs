//! What is particular to SQLite.

mod dialect;
mod in_place;
mod link;
mod pairing;
mod url;

pub use link::Link;
pub use pairing::lock_pair;

use super::{batch::Batch, fault::Fault, value::Statement};
use crate::model::{Error, Result};
use sqlx::{ConnectOptions, sqlite::SqliteConnectOptions};
use std::path::{Path, PathBuf};
use std::time::Duration;
use url::Mode;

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
    mode: Mode,
    only_reads: bool,
    timeout: Duration,
}

impl Target {
    /// `location` is what follows `sqlite:`.
    pub fn new(location: &str, timeout: Duration) -> Result<Self> {
        let (path, mode) = url::read(location)?;
        Ok(Self { path, mode, only_reads: mode == Mode::Read, timeout })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Makes the folder of a file that is missing, or refuses if the file may not be created.
    pub fn prepare(&self, may_create: bool) -> Result<()> {
        let file = self.path.strip_prefix(".").unwrap_or(&self.path);
        if self.mode != Mode::Create && !file.is_file() {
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
        let options = SqliteConnectOptions::new()
            .filename(&self.path)
            .read_only(self.mode == Mode::Read)
            .create_if_missing(self.mode == Mode::Create)
            .busy_timeout(Duration::ZERO)
            .statement_cache_capacity(192)
            // The thread must never wait for a reader of its rows while it has the file locked.
            .row_buffer_size(1 << 30)
            .disable_statement_logging();
        let mut link = Link::open(options, self.only_reads).await.map_err(Fault::broken)?;
        let statements =
            &[Statement::script(if self.only_reads { FOR_READING } else { FOR_WRITING })];
        let set_up = Batch {
            is_shared: false,
            statements,
            begin: None,
            in_transaction: false,
            commit: false,
            only_reads: false,
            timeout: self.timeout,
        };
        link.send(set_up).await.map_err(|fault| Fault::broken(fault.cause))?;
        Ok(link)
    }
}
