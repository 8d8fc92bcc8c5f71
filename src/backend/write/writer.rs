//! A tenant's concurrent transactions queue in the host, and commit together as one group.
//!
//! Writers that queue on a counter row inside the database slow each other down; here they make
//! each other cheaper. Each transaction still succeeds or fails alone, and hears of it only after
//! the shared commit.

use super::batcher::{Batcher, Saved, finish};
use super::memory::{Approach, Memories, Memory};
use super::{draft::Draft, wanted::Wanted};
use crate::backend::driver::{Connection, Pools};
use crate::backend::read::expiry::Under;
use crate::model::write::transaction::{Refusal, Transaction, Verdict};
use crate::model::write::{ledger::Ledger, plan::plan, quota::full_scope};
use crate::model::{Error, ErrorCode, Millis, Result, ScopeId, limits::KIB};
use crate::sync::Lanes;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;
use uuid::Uuid;

/// A group closes at about 64 items or 1 MiB, which keeps the wait of those behind it short.
const ITEM_WEIGHT: usize = 16 * KIB;
const GROUP_WEIGHT: usize = 64 * ITEM_WEIGHT;
const MAX_QUEUED: usize = 1024;
const PLANNING_TIME: Duration = Duration::from_secs(1);

/// The write queue of one database. It runs one group at a time for each tenant.
pub struct Writer {
    lanes: Arc<Lanes<Uuid, Job>>,
    batcher: Batcher,
    memories: Memories,
}

/// A transaction in the queue, and where its answer goes.
struct Job {
    transaction: Transaction,
    /// Records that expire after this do not reopen a refusal, or a steady stream of them would
    /// keep it open for ever.
    first_tried: Option<Millis>,
    reply: oneshot::Sender<Result<Answer>>,
}

/// What the queue says of a transaction: its verdict, or that it should be submitted again.
pub enum Answer {
    Final(Verdict),
    /// The transaction is over a quota that counts records which had expired at `as_of`.
    RemoveExpired {
        transaction: Transaction,
        under: Under,
        as_of: Millis,
    },
}

/// A scope that was too full for a transaction, and the time by which to judge expiry in it.
type Full = (Under, Millis);
/// A verdict, and the scope whose expired records may overturn it.
type Ruling = (Verdict, Option<Full>);

impl Writer {
    pub fn new(pools: Arc<Pools>) -> Arc<Self> {
        let lanes = Lanes::new(1, MAX_QUEUED, GROUP_WEIGHT);
        Arc::new(Self { lanes, batcher: Batcher::new(pools), memories: Memories::new() })
    }

    pub async fn submit(
        self: &Arc<Self>,
        transaction: Transaction,
        first_tried: Option<Millis>,
    ) -> Result<Answer> {
        let weights = transaction.mutations.iter().map(|it| it.size().max(ITEM_WEIGHT));
        let steps = transaction.jobs.iter().flat_map(|jobs| &jobs.steps);
        let weights = weights.chain(steps.map(|it| it.size().max(ITEM_WEIGHT)));
        let weight = weights.sum::<usize>() + transaction.checks.len() * ITEM_WEIGHT;
        let (tenant, this) = (transaction.store.tenant, self.clone());
        let run = move |jobs| this.clone().run_group(tenant, jobs);
        self.lanes.ask(tenant, weight, |reply| Job { transaction, first_tried, reply }, run).await?
    }

    async fn run_group(self: Arc<Self>, tenant: Uuid, mut jobs: Vec<Job>) {
        jobs.retain(|job| !job.reply.is_closed());
        if jobs.is_empty() {
            return;
        }
        let mut memory = self.memories.take(tenant);
        let (draft, rulings) = match self.commit(tenant, &mut jobs, &mut memory).await {
            Ok(committed) => committed,
            Err(error) => {
                return jobs.into_iter().for_each(|job| drop(job.reply.send(Err(error.clone()))));
            }
        };
        for (Job { transaction, reply, .. }, ruling) in jobs.into_iter().zip(rulings) {
            let _ = reply.send(Ok(match ruling {
                (_, Some((under, as_of))) => Answer::RemoveExpired { transaction, under, as_of },
                (verdict, None) => Answer::Final(verdict),
            }));
        }
        let (due, overfull) = (draft.due_forgetting(), draft.overfull_histories());
        if due.is_empty() && overfull.is_empty() {
            memory.keep(draft);
            self.memories.put(tenant, memory);
        } else if let Err(error) = Box::pin(self.forget(tenant, &due, &overfull)).await {
            tracing::warn!(%tenant, cause = error.cause(), "forgetting removed keys or old history failed");
        }
    }

    async fn forget(
        &self,
        tenant: Uuid,
        due: &[(ScopeId, i64)],
        overfull: &[ScopeId],
    ) -> Result<()> {
        let mut locked = self.batcher.pools.lock_briefly(tenant).await?;
        locked.forget_excess(due).await?;
        locked.bound_histories(overfull).await?;
        locked.commit().await
    }

    /// Plans and saves the group, again and with more care each time that another writer was first.
    /// It also starts again whenever the plan turns out to need more than was loaded.
    async fn commit(
        &self,
        tenant: Uuid,
        jobs: &mut Vec<Job>,
        memory: &mut Memory,
    ) -> Result<(Draft, Vec<Ruling>)> {
        let mut wanted = Wanted::default();
        add_jobs(&mut wanted, jobs);
        let mut approach = memory.approach(&wanted);
        loop {
            wanted.add_history(memory.scopes());
            let (mut lock, ledger) = match approach {
                Approach::Recall => (None, self.recall(tenant, &wanted, memory).await?),
                Approach::Load => (None, self.batcher.load(tenant, wanted.clone()).await?),
                Approach::Lock => {
                    let (lock, ledger) =
                        Box::pin(self.lock_and_load(tenant, jobs, &mut wanted)).await?;
                    (Some(lock), ledger)
                }
            };
            if approach != Approach::Recall {
                memory.compare(&ledger, approach);
            }
            if wanted.add_lacking_history(&ledger)
                | (approach == Approach::Load && wanted.add_new_indexes(&ledger))
            {
                continue;
            }
            let mut draft = Draft::new(tenant, ledger);
            let planned = plan_group(&mut draft.ledger, jobs).await;
            if !draft.ledger.claims.is_empty() {
                Box::pin(self.load_holders(&mut draft, lock.as_mut())).await?;
                if wanted.add_rivals(&draft.ledger) {
                    continue;
                }
            }
            if !draft.ledger.tallies.is_empty() {
                Box::pin(self.settle_tallies(&mut draft, lock.as_mut(), memory)).await?;
            }
            draft.finish();

            let mut full: Vec<Full> = planned.iter().flat_map(|(_, full)| full).copied().collect();
            full.sort_unstable();
            full.dedup();
            let queries =
                full.iter().map(|(under, as_of)| under.with_expired(tenant, *as_of)).collect();
            let (draft, Saved { won, found }) = match lock {
                Some(lock) => finish(lock, &draft, queries).await.map(|saved| (draft, saved))?,
                None => self.batcher.save(draft, queries).await?,
            };
            if won {
                let has_expired =
                    |scope: &Full| full.binary_search(scope).is_ok_and(|at| found[at]);
                let rule =
                    |(verdict, full): (_, Vec<Full>)| (verdict, full.into_iter().find(has_expired));
                return Ok((draft, planned.into_iter().map(rule).collect()));
            }
            *memory = Memory::default();
            approach = match approach {
                Approach::Recall => Approach::Load,
                Approach::Load => Approach::Lock,
                Approach::Lock => {
                    return Err(Error::internal("the tenant changed although it was locked"));
                }
            };
        }
    }

    /// The ledger as this host last saved it, with whatever that lacks loaded from the database.
    async fn recall(&self, tenant: Uuid, wanted: &Wanted, memory: &mut Memory) -> Result<Ledger> {
        let mut ledger = memory.recall(wanted);
        let missing = wanted.missing_from(&ledger);
        if !missing.is_empty() {
            ledger.absorb(self.batcher.load(tenant, missing).await?);
        }
        Ok(ledger)
    }

    /// Looks up which records hold the unique values that the plan has claimed.
    async fn load_holders(&self, draft: &mut Draft, lock: Option<&mut Connection>) -> Result<()> {
        let found = self.load_more(draft.tenant, Wanted::for_claims(&draft.ledger), lock).await?;
        draft.ledger.holders.extend(found.holders);
        Ok(())
    }

    /// Which groups of totals a write changes is known only from its plan.
    async fn settle_tallies(
        &self,
        draft: &mut Draft,
        lock: Option<&mut Connection>,
        memory: &mut Memory,
    ) -> Result<()> {
        let Draft { tenant, ledger, .. } = draft;
        ledger.slots.extend(memory.recall(&Wanted::for_tallies(ledger)).slots);
        ledger
            .slots
            .extend(self.load_more(*tenant, Wanted::for_tallies(ledger), lock).await?.slots);
        ledger.settle_tallies();
        Ok(())
    }

    async fn load_more(
        &self,
        tenant: Uuid,
        missing: Wanted,
        lock: Option<&mut Connection>,
    ) -> Result<Ledger> {
        match lock {
            _ if missing.is_empty() => Ok(Ledger::default()),
            Some(lock) => lock.load_ledger(tenant, &missing).await,
            None => self.batcher.load(tenant, missing).await,
        }
    }

    /// The writes that arrive during the wait for the lock join the group, so each turn does more.
    async fn lock_and_load(
        &self,
        tenant: Uuid,
        jobs: &mut Vec<Job>,
        wanted: &mut Wanted,
    ) -> Result<(Connection, Ledger)> {
        let (mut lock, mut ledger) = self.batcher.lock(tenant, wanted.stores.clone()).await?;
        let earlier = jobs.len();
        jobs.extend(self.lanes.take_more(tenant).into_iter().filter(|job| !job.reply.is_closed()));
        add_jobs(wanted, &jobs[earlier..]);
        ledger.absorb(lock.load_ledger(tenant, &wanted.missing_from(&ledger)).await?);
        Ok((lock, ledger))
    }
}

fn add_jobs(wanted: &mut Wanted, jobs: &[Job]) {
    for Job { transaction, .. } in jobs {
        wanted.add_transaction(transaction);
        transaction.mutations.iter().for_each(|mutation| wanted.foresee_claims(mutation));
    }
}

/// Each transaction's verdict, with the scopes that were too full for it.
async fn plan_group(ledger: &mut Ledger, jobs: &[Job]) -> Vec<(Verdict, Vec<Full>)> {
    let (mut planned, deadline) = (Vec::with_capacity(jobs.len()), Instant::now() + PLANNING_TIME);
    for Job { transaction, first_tried, .. } in jobs {
        let (verdict, mut full) = (plan(ledger, transaction, deadline).await, Vec::new());
        if let Err(Refusal::Items(failures)) = &verdict {
            full.extend(failures.iter().filter_map(|failure| {
                let mutation = transaction.mutations.iter().find(|it| it.index == failure.index)?;
                let scope = ledger.scopes.get(&full_scope(
                    ledger,
                    mutation.space.scope,
                    &failure.error,
                )?)?;
                Some((Under::of(scope), first_tried.unwrap_or(ledger.now)))
            }));
        }
        if matches!(&verdict, Err(Refusal::Whole(it)) if it.code() == ErrorCode::QuotaExceeded) {
            full.push((Under::Store(transaction.store.scope), first_tried.unwrap_or(ledger.now)));
        }
        planned.push((verdict, full));
    }
    planned
}
