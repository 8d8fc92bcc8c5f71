//! One borrowed connection, and transactions on it.

use super::batch::{Batch, Begin};
use super::fault::{Fault, Kind};
use super::value::{Param, Row, Statement, unreadable};
use super::{link::Dialect, lookup::lookup, pool::Lease};
use crate::model::{Error, Millis, Result};
use std::time::Duration;
use tokio::sync::OwnedSemaphorePermit;

/// A connection borrowed from a pool. Dropped in the middle of a statement or a transaction, it has
/// the database stop and roll back. Until that is done, it still counts against the pool.
pub struct Connection {
    /// Absent only while dropping.
    lease: Option<Lease>,
    turn: Option<OwnedSemaphorePermit>,
    timeout: Duration,
    dialect: Dialect,
    only_reads: bool,
    is_shared: bool,
    /// A transaction's start, which travels with its first statement.
    to_begin: Option<Begin>,
    in_transaction: bool,
    health: Health,
}

/// Whether a connection can go back to its pool as it is, after a reset, or not at all.
#[derive(Clone, Copy, PartialEq)]
enum Health {
    Ready,
    /// A batch has been sent, and has failed or not been answered.
    Unsettled,
    Broken,
}

impl Drop for Connection {
    fn drop(&mut self) {
        let Some(mut lease) = self.lease.take() else { return };
        let (turn, in_transaction) = (self.turn.take(), self.in_transaction);
        if self.health == Health::Ready && !in_transaction {
            return lease.give_back();
        }
        if let Ok(runtime) = tokio::runtime::Handle::try_current()
            && self.health != Health::Broken
        {
            runtime.spawn(async move {
                if lease.link().reset(in_transaction).await {
                    lease.give_back();
                }
                drop(turn);
            });
        }
    }
}

impl Connection {
    pub(super) fn new(lease: Lease, dialect: Dialect, timeout: Duration) -> Self {
        Self {
            dialect,
            only_reads: false,
            is_shared: false,
            lease: Some(lease),
            turn: None,
            timeout,
            to_begin: None,
            in_transaction: false,
            health: Health::Ready,
        }
    }

    /// Keeps a tenant's share of the pool taken for as long as this connection is.
    pub(super) fn holding(mut self, turn: OwnedSemaphorePermit) -> Self {
        self.turn = Some(turn);
        self
    }

    pub(super) fn for_reading(mut self) -> Self {
        self.only_reads = true;
        self
    }

    pub(super) fn for_shared_save(mut self) -> Self {
        self.is_shared = true;
        self
    }

    pub(super) fn into_snapshot(mut self) -> Self {
        self.to_begin = Some(Begin::Snapshot);
        self
    }

    /// Makes what follows one transaction, which on SQLite keeps out every other writer.
    pub(in crate::backend) fn into_transaction(mut self) -> Self {
        self.to_begin = Some(Begin::Writing);
        self
    }

    pub(in crate::backend) fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// With or without Citus.
    pub(in crate::backend) fn is_postgres(&self) -> bool {
        self.dialect != Dialect::Sqlite
    }

    /// Makes one round trip. After any failure, the connection refuses further ones.
    async fn exchange(
        &mut self,
        statements: &[Statement<'_>],
        commit: bool,
    ) -> Result<Vec<Vec<Row>>, Fault> {
        let lease = self.lease.as_mut().filter(|_| self.health == Health::Ready);
        let lease = lease.ok_or_else(|| Fault::broken("the connection has failed already"))?;
        let (begin, timeout) = (self.to_begin.take(), self.timeout);
        self.in_transaction |= begin.is_some();
        self.health = Health::Unsettled;
        let (in_transaction, commit) = (self.in_transaction, commit && self.in_transaction);
        let (only_reads, is_shared) = (self.only_reads, self.is_shared);
        let batch =
            Batch { statements, begin, in_transaction, commit, only_reads, is_shared, timeout };
        let sent = lease.link().send(batch);
        let Ok(answer) = tokio::time::timeout(timeout, sent).await else {
            lease.close_idle_connections();
            return Err(Fault::new(Kind::Unclear, "no answer in time"));
        };
        match &answer {
            Ok(_) => {
                (self.health, self.in_transaction) = (Health::Ready, in_transaction && !commit)
            }
            Err(Fault { kind: Kind::Broken | Kind::Outdated, .. }) => {
                self.health = Health::Broken;
                lease.close_idle_connections();
            }
            Err(_) => {}
        }
        answer
    }

    /// Runs statements in one round trip, and gives the rows of each.
    pub(in crate::backend) async fn send(
        &mut self,
        statements: &[Statement<'_>],
    ) -> Result<Vec<Vec<Row>>> {
        Ok(self.exchange(statements, false).await?)
    }

    /// As [`Self::send`], and commits in the same round trip. The error says whether it may have.
    pub(in crate::backend) async fn commit_after(
        mut self,
        statements: &[Statement<'_>],
    ) -> Result<Vec<Vec<Row>>> {
        self.exchange(statements, true).await.map_err(|fault| match fault.kind {
            Kind::Refused | Kind::Deadlock | Kind::Rerouted | Kind::Outdated => fault.into(),
            _ => Error::from(fault).in_doubt(),
        })
    }

    /// As [`Self::commit_after`], beginning a transaction if the statements need one.
    pub(in crate::backend) async fn commit_together(
        self,
        statements: &[Statement<'_>],
    ) -> Result<Vec<Vec<Row>>> {
        let needs_one = statements.len() > 1 && !self.in_transaction;
        (if needs_one { self.into_transaction() } else { self }).commit_after(statements).await
    }

    /// Ends the transaction, keeping its changes.
    pub async fn commit(self) -> Result<()> {
        self.commit_after(&[]).await.map(drop)
    }

    /// Ends the transaction, undoing its changes.
    pub(in crate::backend) async fn roll_back(mut self) -> Result<()> {
        if self.in_transaction {
            self.script("ROLLBACK").await?;
            self.in_transaction = false;
        }
        Ok(())
    }

    pub(in crate::backend) async fn rows(
        &mut self,
        sql: &str,
        params: &[Param<'_>],
    ) -> Result<Vec<Row>> {
        Ok(self.send(&[Statement::new(sql, params)]).await?.pop().unwrap_or_default())
    }

    pub(in crate::backend) async fn all<T>(
        &mut self,
        sql: &str,
        params: &[Param<'_>],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.rows(sql, params).await?.iter_mut().map(read).collect()
    }

    pub(in crate::backend) async fn first<T>(
        &mut self,
        sql: &str,
        params: &[Param<'_>],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Option<T>> {
        self.rows(sql, params).await?.first_mut().map(read).transpose()
    }

    pub(in crate::backend) async fn one<T>(
        &mut self,
        sql: &str,
        params: &[Param<'_>],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<T> {
        self.first(sql, params, read).await?.ok_or_else(|| unreadable(format!("no row for: {sql}")))
    }

    pub(in crate::backend) async fn exists(
        &mut self,
        sql: &str,
        params: &[Param<'_>],
    ) -> Result<bool> {
        Ok(!self.rows(sql, params).await?.is_empty())
    }

    pub(in crate::backend) async fn run(&mut self, sql: &str, params: &[Param<'_>]) -> Result<()> {
        self.rows(sql, params).await.map(drop)
    }

    /// The rows that [`lookup`] finds.
    pub(in crate::backend) async fn look_up(
        &mut self,
        select: &str,
        by: &[&str],
        wanted: Vec<Vec<Param<'_>>>,
    ) -> Result<Vec<Row>> {
        Ok(self
            .send(&lookup(self.dialect, select, by, "", wanted))
            .await?
            .pop()
            .unwrap_or_default())
    }

    /// Runs statements in the database's own dialect, without parameters.
    pub(in crate::backend) async fn script(&mut self, sql: &str) -> Result<()> {
        self.send(&[Statement::script(sql)]).await.map(drop)
    }

    pub async fn now(&mut self) -> Result<Millis> {
        self.one("SELECT {now}", &[], Row::only).await
    }
}
