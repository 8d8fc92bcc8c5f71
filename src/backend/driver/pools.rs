//! One database's connections, and who may have them for how long.

use super::batch::SHARED_WAIT;
use super::link::{Dialect, Target};
use super::pool::{Pool, wait_for};
use super::workers::{NodeId, Workers};
use super::{connection::Connection, fault::wrong_url, postgres, sqlite};
use crate::{
    model::{Error, Result},
    sync::Shares,
};
use futures_util::{FutureExt, future::select_ok};
use std::{sync::Arc, time::Duration};
use tokio::time::{Instant, sleep};
use uuid::Uuid;

/// How long one statement of a storage call, or its wait for a connection, may take.
pub const CALL_TIMEOUT: Duration = Duration::from_secs(5);
/// The same for operators' work, where one statement may touch a whole install.
pub const OPERATOR_TIMEOUT: Duration = Duration::from_secs(600);
/// A call that gets no connection to its tenant's worker in this time uses the coordinator.
const WORKER_WAIT: Duration = Duration::from_millis(2);
/// The spare connection is opened only if no other has come free in this time.
const SPARE_DELAY: Duration = Duration::from_millis(100);

/// A database's connections for reading and for writing. Other parts of `backend` add their own
/// methods to it.
pub struct Pools {
    readers: Arc<Pool>,
    /// On Postgres the same pool. SQLite has one writer at a time, so they queue here, in order.
    writers: Arc<Pool>,
    /// For health checks, while tenants have all of the readers.
    spare: Arc<Pool>,
    workers: Workers,
    tenant_reads: Shares,
    timeout: Duration,
}

impl Pools {
    /// Reads the URL, and connects to nothing yet. `timeout` is that of storage calls.
    pub fn new(url: &str, size: usize, timeout: Duration) -> Result<Self> {
        let (readers, writers) = match url.split_once(':') {
            Some(("postgres" | "postgresql", rest)) => {
                let target = Box::new(postgres::Target::new(rest, timeout)?);
                let pool = Pool::new(Target::Postgres(target), size);
                (pool.clone(), pool)
            }
            Some(("sqlite", rest)) => {
                let target = sqlite::Target::new(rest, timeout)?;
                let readers = Pool::new(Target::Sqlite(target.for_reading()), size);
                (readers, Pool::new(Target::Sqlite(target), 1))
            }
            _ => return Err(wrong_url("it must be postgres://… or sqlite://PATH")),
        };
        Ok(Self::of(readers, writers, size, timeout))
    }

    fn of(readers: Arc<Pool>, writers: Arc<Pool>, size: usize, timeout: Duration) -> Self {
        // The other half stays with the coordinator, for the catalog and for operators.
        let (spare, workers) = (readers.spare(), Workers::new(readers.clone(), size / 2, timeout));
        Self { readers, writers, spare, workers, tenant_reads: Shares::new(size / 4), timeout }
    }

    /// Sees to it that a SQLite database's file exists, or can be made by connecting.
    pub(in crate::backend) fn prepare_file(&self, may_create: bool) -> Result<()> {
        match self.writers.target() {
            Target::Sqlite(target) => target.prepare(may_create),
            Target::Postgres(_) => Ok(()),
        }
    }

    /// One connection to another program's Postgres, for snapshots only. It may be a standby.
    pub(in crate::backend) fn of_source(url: &str, timeout: Duration) -> Result<Self> {
        let Some(("postgres" | "postgresql", rest)) = url.split_once(':') else {
            return Err(wrong_url("it must be postgres://…"));
        };
        let target = Box::new(postgres::Target::new(rest, timeout)?.into_source());
        let pool = Pool::new(Target::Postgres(target), 1);
        Ok(Self::of(pool.clone(), pool, 1, timeout))
    }

    pub(in crate::backend) fn dialect(&self) -> Dialect {
        self.writers.target().dialect()
    }

    /// How long a storage call waits for the database.
    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// A connection for reading the catalog.
    pub async fn reader(&self) -> Result<Connection> {
        self.reader_within(self.timeout).await
    }

    pub async fn reader_within(&self, timeout: Duration) -> Result<Connection> {
        let lease = self.readers.lease(timeout).await?;
        Ok(Connection::new(lease, self.dialect(), timeout).for_reading())
    }

    /// A connection for a health check, which must not fail because tenants are busy.
    pub(in crate::backend) async fn reader_without_queue(&self) -> Result<Connection> {
        let spare = sleep(SPARE_DELAY).then(|()| self.spare.lease(self.timeout));
        let (lease, _) =
            select_ok([self.readers.lease(self.timeout).boxed(), spare.boxed()]).await?;
        Ok(Connection::new(lease, self.dialect(), self.timeout).for_reading())
    }

    /// The Citus node that holds a tenant, if the host has connections of its own to that.
    pub(in crate::backend) fn node_of(&self, tenant: Uuid) -> Option<NodeId> {
        self.workers.node_of(tenant)
    }

    /// A connection for saves of a node's tenants, on which Citus soon gives up waiting for a lock.
    pub(in crate::backend) async fn sharing_on(&self, node: NodeId) -> Result<Connection> {
        let connection =
            self.workers.connect(node, SHARED_WAIT).await.map(Connection::for_shared_save);
        connection.ok_or_else(|| Error::internal("the worker has no connection free"))
    }

    /// As [`Self::reader`], for one tenant's rows and never the catalog.
    pub(in crate::backend) async fn reader_near(&self, tenant: Uuid) -> Result<Connection> {
        match self.near(tenant).await {
            Some(connection) => Ok(connection.for_reading()),
            None => self.reader().await,
        }
    }

    /// As [`Self::writer`], for a storage call that touches one tenant's rows and never the catalog.
    pub(in crate::backend) async fn writer_near(&self, tenant: Uuid) -> Result<Connection> {
        match self.near(tenant).await {
            Some(connection) => Ok(connection),
            None => self.writer(self.timeout).await,
        }
    }

    async fn near(&self, tenant: Uuid) -> Option<Connection> {
        Box::pin(self.workers.connect(self.node_of(tenant)?, WORKER_WAIT)).await
    }

    /// A connection for reading a tenant's rows, and not the catalog. One tenant gets at most a quarter of the pool.
    pub async fn reader_for(&self, tenant: Uuid) -> Result<Connection> {
        let turn = wait_for(self.tenant_reads.of(tenant), Instant::now() + self.timeout).await?;
        Ok(self.reader_near(tenant).await?.holding(turn))
    }

    /// As [`Self::reader_for`], for writing the rows that need no lock.
    pub(in crate::backend) async fn writer_for(&self, tenant: Uuid) -> Result<Connection> {
        let turn = wait_for(self.tenant_reads.of(tenant), Instant::now() + self.timeout).await?;
        Ok(self.writer_near(tenant).await?.holding(turn))
    }

    /// As [`Self::reader_for`], in a read-only transaction that sees one instant.
    pub async fn snapshot_for(&self, tenant: Uuid) -> Result<Connection> {
        Ok(self.reader_for(tenant).await?.into_snapshot())
    }

    /// A read-only transaction that sees one instant, for an operator's long reads.
    pub async fn snapshot(&self) -> Result<Connection> {
        Ok(self.reader_within(OPERATOR_TIMEOUT).await?.into_snapshot())
    }

    pub(in crate::backend) async fn writer(&self, timeout: Duration) -> Result<Connection> {
        Ok(Connection::new(self.writers.lease(timeout).await?, self.dialect(), timeout))
    }

    /// Whoever will write to `other` while holding a lock here must have this first, and keep it
    /// meanwhile. Postgres locks one tenant only, so it takes two SQLite files to make anyone wait.
    pub async fn pair_with(&self, other: &Self) -> Result<impl Sized + use<>> {
        match (self.writers.target(), other.writers.target()) {
            (Target::Sqlite(own), Target::Sqlite(other)) => {
                sqlite::lock_pair([own.path(), other.path()], OPERATOR_TIMEOUT).await
            }
            _ => Ok(Vec::new()),
        }
    }

    /// Closes idle connections in good order, which lets SQLite fold its log into the file.
    pub async fn close(&self) {
        for pool in [&self.spare, &self.readers, &self.writers] {
            pool.close_idle(Duration::ZERO).await;
        }
    }
}
