//! Persistence on Postgres, Citus and SQLite.
//!
//! The SQL is written once, in the Postgres dialect; [`sqlite`] respells the few forms that differ.
//! No sqlx type leaves this module.

mod catalog;
mod cleanup;
mod connection;
mod journal;
mod masks;
mod migrate;
mod pool;
mod postgres;
mod records;
mod scopes;
mod sqlite;
mod value;
mod verify;
mod write;

pub use catalog::{InstallRow, InstallState, Tenant, TokenRow};
pub use connection::{Connection, Locked};
pub use journal::{AuditFilter, AuditRow, OperatorAction};
pub use masks::{MaskNote, MaskRequest, MaskRow};
pub use records::ListQuery;
pub use scopes::Limits;

use crate::{
    model::{Error, Result, ScopeId},
    sync::{Lanes, Shares},
};
use pool::Pool;
use std::{sync::Arc, time::Duration};
use uuid::Uuid;

/// How long one statement of a storage call, or its wait for a connection, may take.
pub const CALL_PATIENCE: Duration = Duration::from_secs(5);
/// The same for operators' work, where one statement may touch a whole install.
const OPERATOR_PATIENCE: Duration = Duration::from_secs(600);

/// Where a database is, and how to connect to it.
#[derive(Clone)]
enum Target {
    Postgres(Box<sqlx::postgres::PgConnectOptions>),
    Sqlite(Box<sqlx::sqlite::SqliteConnectOptions>),
}

pub struct Database {
    readers: Arc<Pool>,
    /// On Postgres the same pool. SQLite has one writer at a time, so they queue here, in order.
    writers: Arc<Pool>,
    tenant_reads: Shares,
    get_lanes: Arc<Lanes<(Uuid, ScopeId), records::GetJob>>,
    write_lanes: Arc<Lanes<Uuid, write::WriteJob>>,
    /// Only on plain Postgres: on Citus, tenants are on different nodes.
    shared_writes: Option<Arc<Lanes<(), write::fast::SharedJob>>>,
    reap_lanes: Arc<Lanes<Uuid, cleanup::ReapJob>>,
}

impl Database {
    /// Connects, and leaves the schema as it is.
    pub async fn connect(url: &str, max_connections: usize) -> Result<Arc<Self>> {
        let (readers, writers) = match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => {
                let pool = Pool::new(postgres::target(url)?, max_connections);
                (pool.clone(), pool)
            }
            Some(("sqlite", path)) => {
                let target = sqlite::target(path)?;
                (Pool::new(target.clone(), max_connections), Pool::new(target, 1))
            }
            _ => {
                let message = "the database URL must be postgres://… or sqlite://PATH";
                return Err(Error::invalid("database", message));
            }
        };
        let mut first = writers.acquire(CALL_PATIENCE).await?;
        if first.is_postgres() {
            postgres::check_server(&mut first, &mut readers.acquire(CALL_PATIENCE).await?).await?;
        }
        let is_plain_postgres =
            first.is_postgres() && !postgres::citus::is_present(&mut first).await?;
        Ok(Arc::new(Self {
            shared_writes: is_plain_postgres.then(|| write::fast::shared_lane(max_connections)),
            readers,
            writers,
            tenant_reads: Shares::new(max_connections / 4),
            get_lanes: records::get_lanes(),
            write_lanes: write::write_lanes(),
            reap_lanes: cleanup::reap_lanes(),
        }))
    }

    /// A connection for reading the catalog.
    pub async fn reader(&self) -> Result<Connection> {
        self.readers.acquire(CALL_PATIENCE).await
    }

    /// A connection for reading a tenant's data. One tenant gets at most a quarter of the pool.
    pub async fn reader_for(&self, tenant: Uuid) -> Result<Connection> {
        let turn = pool::wait_for(self.tenant_reads.of(tenant), CALL_PATIENCE).await?;
        Ok(self.reader().await?.holding(turn))
    }

    /// As [`Self::reader_for`], in a read-only transaction that sees one instant.
    pub async fn snapshot_for(&self, tenant: Uuid) -> Result<Connection> {
        let mut connection = self.reader_for(tenant).await?;
        connection.begin_snapshot().await?;
        Ok(connection)
    }

    /// A read-only transaction that sees one instant, for an operator's long reads.
    pub async fn snapshot(&self) -> Result<Connection> {
        let mut connection = self.readers.acquire(OPERATOR_PATIENCE).await?;
        connection.begin_snapshot().await?;
        Ok(connection)
    }

    /// Starts an operator's transaction, which keeps out the tenant's other writers.
    pub async fn lock(&self, tenant: Uuid) -> Result<Locked> {
        Locked::begin(self.writers.acquire(OPERATOR_PATIENCE).await?, tenant).await
    }

    /// As [`Self::lock`], with the patience of a storage call.
    async fn lock_briefly(&self, tenant: Uuid) -> Result<Locked> {
        Locked::begin(self.writers.acquire(CALL_PATIENCE).await?, tenant).await
    }

    /// Starts a transaction on the part of the catalog that belongs to no tenant.
    pub async fn lock_catalog(&self) -> Result<Locked> {
        let mut connection = self.writers.acquire(OPERATOR_PATIENCE).await?;
        connection.begin_writing("").await?;
        Ok(Locked::unowned(connection))
    }

    pub async fn ping(&self) -> Result<()> {
        self.reader().await?.run("SELECT 1 FROM alga.migrations", &[]).await
    }

    /// Closes idle connections in good order, which lets SQLite fold its log into the file.
    pub async fn close(&self) {
        self.readers.close_idle().await;
        self.writers.close_idle().await;
    }
}
