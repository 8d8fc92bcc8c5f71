//! An open connection to either kind of database.

use super::{batch::Batch, fault::Fault, postgres, sqlite, value::Row};

/// Where a database is, and how to connect to it.
pub enum Target {
    Postgres(Box<postgres::Target>),
    Sqlite(sqlite::Target),
}

/// The kinds of database whose SQL differs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Postgres,
    /// Postgres with the extension, where a statement must name one tenant to reach one worker.
    Citus,
    Sqlite,
}

impl Target {
    pub fn dialect(&self) -> Dialect {
        match self {
            Self::Postgres(target) if target.has_citus() => Dialect::Citus,
            Self::Postgres(_) => Dialect::Postgres,
            Self::Sqlite(_) => Dialect::Sqlite,
        }
    }
}

/// The connection itself, which knows nothing of pools. It runs one batch at a time.
pub enum Link {
    Postgres(Box<postgres::Link>),
    Sqlite(sqlite::Link),
}

impl Link {
    /// `has_others` says whether the pool has connections that the caller could wait for instead.
    pub async fn open(target: &Target, has_others: bool) -> Result<Self, Fault> {
        Ok(match target {
            Target::Postgres(target) => Self::Postgres(Box::new(target.open(has_others).await?)),
            Target::Sqlite(target) => Self::Sqlite(target.open().await?),
        })
    }

    /// Gives each statement's rows, or the first failure.
    pub async fn send(&mut self, batch: Batch<'_>) -> Result<Vec<Vec<Row>>, Fault> {
        match self {
            Self::Postgres(link) => link.send(batch).await,
            Self::Sqlite(link) => link.send(batch).await,
        }
    }

    /// Whether the server has kept an idle link open, as far as is known without asking it.
    pub fn is_open(&mut self) -> bool {
        match self {
            Self::Postgres(link) => link.is_open(),
            Self::Sqlite(_) => true,
        }
    }

    /// Stops whatever is running and rolls back. Says whether the link can be used again.
    pub async fn reset(&mut self, in_transaction: bool) -> bool {
        match self {
            Self::Postgres(link) => link.reset(in_transaction).await,
            Self::Sqlite(link) => link.reset().await,
        }
    }

    pub async fn close(self) {
        match self {
            Self::Postgres(link) => link.close().await,
            Self::Sqlite(link) => link.close().await,
        }
    }
}
