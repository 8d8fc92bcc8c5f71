//! Transactions that keep a tenant's other writers out.

use super::driver::{Connection, OPERATOR_TIMEOUT, Pools, Row, params, unreadable};
use crate::model::{Placement, Result, placement::moved_away};
use std::ops::{Deref, DerefMut};
use std::time::Duration;
use uuid::Uuid;

/// SQLite has no queue for its lock, so other processes get it only while nobody asks.
pub(super) const SQLITE_PAUSE: Duration = Duration::from_millis(5);

/// A positive number that, for all practical purposes, has never been drawn before.
pub fn random_id() -> i64 {
    let (high, low) = Uuid::new_v4().as_u64_pair();
    (((high ^ low) >> 1) as i64).max(1)
}

pub(super) fn read_placement(row: &mut Row) -> Result<Placement> {
    let stored: Option<String> = row.get("placement")?;
    Placement::from_stored(stored.as_deref()).ok_or_else(|| unreadable("a tenant's placement"))
}

/// A transaction that holds a tenant's write lock. It also replaces the tenant's version, so once it
/// commits, every write that was planned without its changes is planned again.
pub struct Locked {
    connection: Connection,
    pub(super) tenant: Uuid,
    pub(super) placement: Placement,
}

impl Pools {
    /// Starts an operator's transaction, which keeps out the tenant's other writers.
    pub async fn lock(&self, tenant: Uuid) -> Result<Locked> {
        self.lock_within(tenant, OPERATOR_TIMEOUT).await
    }

    /// As [`Self::lock`], with the timeout of a storage call.
    pub(super) async fn lock_briefly(&self, tenant: Uuid) -> Result<Locked> {
        self.lock_within(tenant, self.timeout()).await
    }

    async fn lock_within(&self, tenant: Uuid, timeout: Duration) -> Result<Locked> {
        let locked = self.lock_copy_within(tenant, timeout).await?;
        if locked.placement.is_served() { Ok(locked) } else { Err(moved_away()) }
    }

    /// Locks this database's copy of a tenant, even one that is not served or does not exist yet.
    pub async fn lock_copy(&self, tenant: Uuid) -> Result<Locked> {
        self.lock_copy_within(tenant, OPERATOR_TIMEOUT).await
    }

    /// Postgres frees the lock if its holder falls silent for twice the timeout.
    pub async fn lock_copy_within(&self, tenant: Uuid, timeout: Duration) -> Result<Locked> {
        let mut connection = self.writer(timeout).await?.into_transaction();
        let sql = "UPDATE alga.scopes SET row_version = $2 WHERE tenant_id = $1 AND scope_id = 0 \
                   RETURNING placement";
        let placement =
            connection.first(sql, &params![tenant, random_id()], read_placement).await?;
        Ok(Locked { connection, tenant, placement: placement.unwrap_or_default() })
    }

    /// Starts a transaction on the part of the catalog that belongs to no tenant.
    pub async fn lock_catalog(&self) -> Result<Locked> {
        let connection = self.writer(OPERATOR_TIMEOUT).await?.into_transaction();
        Ok(Locked { connection, tenant: Uuid::nil(), placement: Placement::Home })
    }
}

impl Locked {
    pub fn placement(&self) -> Placement {
        self.placement
    }

    pub async fn commit(self) -> Result<()> {
        self.connection.commit().await
    }

    /// Makes the tenant's records expire sooner, as unit tests do to move the clock on.
    pub async fn backdate_expiries(&mut self, millis: i64) -> Result<()> {
        let sql = "UPDATE alga.records SET expires_at = expires_at - $2 WHERE tenant_id = $1 AND expires_at IS NOT NULL";
        let params = params![self.tenant, millis];
        self.run(sql, &params).await
    }

    /// Undoes everything. Dropping does too, but nobody waits for that.
    pub async fn roll_back(self) -> Result<()> {
        self.connection.roll_back().await
    }

    /// Commits one piece of a long job, and lets waiting writers go before the next.
    pub async fn commit_and_give_way(self) -> Result<()> {
        let has_queue = self.is_postgres();
        self.commit().await?;
        if !has_queue {
            tokio::time::sleep(SQLITE_PAUSE).await;
        }
        Ok(())
    }
}

impl Deref for Locked {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}

impl DerefMut for Locked {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.connection
    }
}
