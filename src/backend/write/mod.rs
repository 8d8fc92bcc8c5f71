//! The write path: a tenant's concurrent transactions queue in the host and commit together.
//!
//! Writers that queue on a counter row inside the database slow each other down; here they make
//! each other cheaper. Each transaction still succeeds or fails alone, and hears of it only after
//! the shared commit.

pub(super) mod load;
pub(super) mod plain;
mod save;

use super::{CALL_PATIENCE, Database, Locked, postgres, sqlite};
use crate::{
    model::{
        Error, ErrorCode, Result, ScopeId,
        access::TENANT_SCOPE,
        limits::KIB,
        plan::plan,
        transaction::{Refusal, Transaction, Verdict},
    },
    sync::Lanes,
};
use std::{sync::Arc, time::Duration};
use tokio::sync::oneshot;
use uuid::Uuid;

/// A group closes at about 64 items or 1 MiB, which keeps the tenant's lock short.
const ITEM_WEIGHT: usize = 16 * KIB;
const GROUP_WEIGHT: usize = 64 * ITEM_WEIGHT;
const MAX_QUEUED: usize = 1024;

pub(super) enum WriteJob {
    Commit(Transaction, oneshot::Sender<Verdict>),
    /// A read came across an expired record.
    Reap,
}

pub(super) fn write_lanes() -> Arc<Lanes<Uuid, WriteJob>> {
    Lanes::new(1, MAX_QUEUED, GROUP_WEIGHT)
}

pub(super) fn queue_full<T>(_: T) -> Error {
    Error::rate_limited("too many calls are waiting for the database", Duration::from_millis(100))
}

pub(super) fn worker_lost(cause: oneshot::error::RecvError) -> Error {
    Error::internal("the host failed").caused_by(cause).in_doubt()
}

impl Database {
    pub async fn write(self: &Arc<Self>, transaction: Transaction) -> Verdict {
        let weights = transaction.mutations.iter().map(|it| it.size().max(ITEM_WEIGHT));
        let weight = weights.sum::<usize>() + transaction.checks.len() * ITEM_WEIGHT;
        let (tenant, (reply, verdict)) = (transaction.store.tenant, oneshot::channel());
        self.enqueue(tenant, weight, WriteJob::Commit(transaction, reply))
            .map_err(Refusal::Whole)?;
        verdict.await.map_err(|lost| Refusal::Whole(worker_lost(lost)))?
    }

    pub(super) fn reap_soon(self: &Arc<Self>, tenant: Uuid) {
        // With a full queue this can wait for the sweeper.
        let _ = self.enqueue(tenant, 0, WriteJob::Reap);
    }

    fn enqueue(self: &Arc<Self>, tenant: Uuid, weight: usize, job: WriteJob) -> Result<()> {
        let this = self.clone();
        let run = move |jobs| this.clone().run_writes(tenant, jobs);
        self.write_lanes.push(tenant, weight, job, run).map_err(queue_full)
    }

    async fn run_writes(self: Arc<Self>, tenant: Uuid, jobs: Vec<WriteJob>) {
        let (mut group, mut replies, mut reap) = (Vec::new(), Vec::new(), false);
        for job in jobs {
            match job {
                WriteJob::Commit(_, reply) if reply.is_closed() => {}
                WriteJob::Commit(transaction, reply) => {
                    group.push(transaction);
                    replies.push(reply);
                }
                WriteJob::Reap => reap = true,
            }
        }
        if let Err(error) = self.commit_group(tenant, group, &mut replies).await {
            for reply in replies {
                let _ = reply.send(Err(Refusal::Whole(error.clone())));
            }
        }
        if reap && let Err(error) = Box::pin(self.reap(tenant, TENANT_SCOPE)).await {
            tracing::warn!(%tenant, cause = error.cause(), "cleaning up expired records failed");
        }
    }

    /// Answers each caller as its transaction is settled; on an error, `waiting` holds the rest.
    async fn commit_group(
        &self,
        tenant: Uuid,
        group: Vec<Transaction>,
        waiting: &mut Vec<oneshot::Sender<Verdict>>,
    ) -> Result<()> {
        if group.is_empty() {
            return Ok(());
        }
        let mut connection = self.writers.acquire(CALL_PATIENCE).await?;
        let fast = match connection.is_postgres() {
            true => postgres::fast_write::try_write(&mut connection, tenant, &group).await?,
            false => sqlite::fast_write::try_write(&mut connection, &group).await?,
        };
        let mut rest = Vec::new();
        for ((transaction, reply), outcomes) in
            group.into_iter().zip(std::mem::take(waiting)).zip(fast)
        {
            if outcomes.is_empty() {
                rest.push(transaction);
                waiting.push(reply);
            } else {
                let _ = reply.send(Ok(outcomes));
            }
        }
        if rest.is_empty() {
            return Ok(());
        }
        Box::pin(async {
            let mut locked = Locked::begin(connection, tenant).await?;
            let verdicts = locked.apply(&rest).await?;
            locked.commit().await?;
            for (reply, verdict) in waiting.drain(..).zip(verdicts) {
                let _ = reply.send(verdict);
            }
            Ok(())
        })
        .await
    }
}

impl Locked {
    /// The general path: loads what the group touches, lets the rules decide, saves the result.
    pub async fn apply(&mut self, group: &[Transaction]) -> Result<Vec<Verdict>> {
        'planning: loop {
            let (mut ledger, before) = self.load_for(group).await?;
            let mut verdicts = Vec::with_capacity(group.len());
            for transaction in group {
                verdicts.push(plan(&mut ledger, transaction).await);
            }
            let mut full: Vec<_> = group.iter().zip(&verdicts).flat_map(full_scopes).collect();
            full.sort_unstable();
            full.dedup();
            // Expired records hold no quota, so no refusal stands while any are still counted.
            for scope in full {
                if self.reap(scope).await? > 0 {
                    continue 'planning;
                }
            }
            self.save(&ledger, &before).await?;
            return Ok(verdicts);
        }
    }
}

fn full_scopes((transaction, verdict): (&Transaction, &Verdict)) -> Vec<ScopeId> {
    let Err(Refusal::Items(failures)) = verdict else {
        return Vec::new();
    };
    let over_quota = failures.iter().filter(|it| it.error.code() == ErrorCode::QuotaExceeded);
    let scopes =
        over_quota.filter_map(|failure| match failure.error.details()["scope"].as_str()? {
            "tenant" => Some(TENANT_SCOPE),
            "install" => Some(transaction.store.scope),
            _ => {
                Some(transaction.mutations.iter().find(|it| it.index == failure.index)?.space.scope)
            }
        });
    scopes.collect()
}
