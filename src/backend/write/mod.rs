//! The write path: a tenant's concurrent transactions queue in the host and commit together.
//!
//! Writers that queue on a counter row inside the database slow each other down; here they make
//! each other cheaper. Each transaction still succeeds or fails alone, and hears of it only after
//! the shared commit.

pub(super) mod load;
mod save;

use super::{Database, Locked};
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
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::sync::oneshot;
use uuid::Uuid;

/// A group closes at about 64 items or 1 MiB, which keeps the tenant's lock short.
const ITEM_WEIGHT: usize = 16 * KIB;
const GROUP_WEIGHT: usize = 64 * ITEM_WEIGHT;
const MAX_QUEUED: usize = 1024;

const PLANNING_TIME: Duration = Duration::from_secs(1);

pub(super) type WriteJob = (Transaction, oneshot::Sender<Verdict>);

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
        let this = self.clone();
        let run = move |jobs| this.clone().run_writes(tenant, jobs);
        let queued = self.write_lanes.push(tenant, weight, (transaction, reply), run);
        queued.map_err(|full| Refusal::Whole(queue_full(full)))?;
        verdict.await.map_err(|lost| Refusal::Whole(worker_lost(lost)))?
    }

    async fn run_writes(self: Arc<Self>, tenant: Uuid, jobs: Vec<WriteJob>) {
        let (group, mut replies) = jobs.into_iter().filter(|(_, reply)| !reply.is_closed()).unzip();
        if let Err(error) = self.commit_group(tenant, group, &mut replies).await {
            for reply in replies {
                let _ = reply.send(Err(Refusal::Whole(error.clone())));
            }
        }
    }

    /// Answers each caller as its transaction is settled; on an error, `waiting` holds the rest.
    async fn commit_group(
        self: &Arc<Self>,
        tenant: Uuid,
        group: Vec<Transaction>,
        waiting: &mut Vec<oneshot::Sender<Verdict>>,
    ) -> Result<()> {
        let rest: Vec<_> = group.iter().collect();
        while waiting.iter().any(|reply| !reply.is_closed()) {
            let verdicts = Box::pin(async {
                let mut locked = self.lock_briefly(tenant).await?;
                let verdicts = locked.try_apply(&rest).await?;
                locked.commit().await.map(|()| verdicts)
            });
            if let Some(verdicts) = verdicts.await? {
                for (reply, verdict) in waiting.drain(..).zip(verdicts) {
                    let _ = reply.send(verdict);
                }
            }
        }
        Ok(())
    }
}

impl Locked {
    /// The general path: loads what the group touches, lets the rules decide, saves the result.
    ///
    /// Expired records hold no quota, so no refusal stands while any are still counted. Then this
    /// only cleans up one piece of them, and returns `None` to be called again.
    pub async fn try_apply(&mut self, group: &[&Transaction]) -> Result<Option<Vec<Verdict>>> {
        let (mut ledger, before) = self.load_for(group).await?;
        let (mut verdicts, deadline) =
            (Vec::with_capacity(group.len()), Instant::now() + PLANNING_TIME);
        for transaction in group {
            verdicts.push(plan(&mut ledger, transaction, deadline).await);
        }
        let mut full: Vec<_> = group.iter().copied().zip(&verdicts).flat_map(full_scopes).collect();
        full.sort_unstable();
        full.dedup();
        for scope in full {
            if self.reap(scope).await? > 0 {
                return Ok(None);
            }
        }
        self.save(&ledger, &before).await?;
        Ok(Some(verdicts))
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
