//! Keeps those who write to two SQLite files at once from waiting for each other.
//!
//! SQLite locks a whole file, and cannot see that the holder of one waits for a second, whose holder
//! waits for the first. So whoever needs two first locks an empty file beside each, in a fixed order.
//! The database file itself will not do: closing it would release all of this process's locks on it.

use crate::model::{Error, Result};
use std::fs::{File, TryLockError};
use std::{io, path::Path, time::Duration};
use tokio::time::{self, sleep};

const RETRY_PAUSE: Duration = Duration::from_millis(5);

/// Waits until nobody else has either database in a pair. The locks last as long as the files given.
pub async fn lock_pair(databases: [&Path; 2], timeout: Duration) -> Result<Vec<File>> {
    let locked = time::timeout(timeout, lock_in_order(databases)).await;
    let locked = locked.map_err(|_| Error::internal("another move does not let go of the file"))?;
    locked.map_err(|error| {
        let [first, second] = databases.map(Path::display);
        Error::invalid(
            "database",
            format!("cannot lock a file beside {first} or {second}: {error}"),
        )
    })
}

async fn lock_in_order([first, second]: [&Path; 2]) -> io::Result<Vec<File>> {
    let mut paths = [first.canonicalize()?, second.canonicalize()?];
    paths.sort();
    let mut files = Vec::new();
    for path in paths {
        let mut name = path.into_os_string();
        name.push("-move");
        let file = File::options().append(true).create(true).open(name)?;
        loop {
            match file.try_lock() {
                Ok(()) => break,
                Err(TryLockError::WouldBlock) => sleep(RETRY_PAUSE).await,
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
        files.push(file);
    }
    Ok(files)
}
