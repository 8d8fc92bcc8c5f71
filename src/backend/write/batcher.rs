//! A group's round trips to the database, which it shares with other tenants' groups where it can.

use super::{draft::Draft, save, wanted::Wanted};
use crate::backend::driver::{Connection, Dialect, NodeId, Pools, Statement, params};
use crate::model::{Reason, Result, ScopeId, write::ledger::Ledger};
use crate::sync::Lanes;
use std::time::{Duration, Instant};
use std::{collections::BTreeSet, sync::Arc};
use tokio::sync::oneshot;
use uuid::Uuid;

/// A group that writes more keys makes good use of a trip by itself, and would delay the others.
const SMALL_GROUP_KEYS: usize = 16;
const KEYS_PER_TRIP: usize = 64;
/// On Postgres, one trip can run while the other's commit waits for the disk.
const SAVES_AT_ONCE: usize = 2;
const LOADS_AT_ONCE: usize = 2;
/// A failure that takes longer than this is the database's, and not one tenant's.
const QUICK_FAILURE: Duration = Duration::from_secs(2);

/// Loads ledgers and saves drafts. Small ones queue here, so that several tenants share a trip.
pub struct Batcher {
    pub pools: Arc<Pools>,
    loads: Arc<Lanes<(), LoadJob>>,
    /// On Citus, one for each node.
    saves: Arc<Lanes<Option<NodeId>, SaveJob>>,
}

/// What a group sends, and where it gets that back with its result. No result means that the trip
/// failed without effect, perhaps by another tenant's fault, and that the group should go alone.
type Job<Sent, Found> = (Sent, oneshot::Sender<(Sent, Option<Result<Found>>)>);
type LoadJob = Job<(Uuid, Wanted), Ledger>;
/// Its result is whether the draft won.
type SaveJob = Job<Draft, bool>;

/// What the database said to a draft.
pub struct Saved {
    /// Whether the tenant was unchanged since the load. If not, nothing was saved.
    pub won: bool,
    /// For each query that was sent along, whether it found any row.
    pub found: Vec<bool>,
}

impl Batcher {
    pub fn new(pools: Arc<Pools>) -> Self {
        // Each tenant has at most one job in these, and a bounded queue of its own.
        let saves_at_once = if pools.dialect() == Dialect::Sqlite { 1 } else { SAVES_AT_ONCE };
        let loads = Lanes::new(LOADS_AT_ONCE, usize::MAX, KEYS_PER_TRIP);
        Self { pools, loads, saves: Lanes::new(saves_at_once, usize::MAX, KEYS_PER_TRIP) }
    }

    pub async fn load(&self, tenant: Uuid, wanted: Wanted) -> Result<Ledger> {
        let (keys, mut load) = (wanted.keys.len().max(wanted.claims.len()), (tenant, wanted));
        // On SQLite a read makes no trip, and on Citus a statement names one tenant.
        if keys <= SMALL_GROUP_KEYS && self.pools.dialect() == Dialect::Postgres {
            let pools = self.pools.clone();
            let run = move |jobs| load_together(pools.clone(), jobs);
            load = match self.loads.ask((), keys, |reply| (load, reply), run).await? {
                (_, Some(ledger)) => return ledger,
                (load, None) => load,
            };
        }
        self.pools.reader_near(tenant).await?.load_ledger(tenant, &load.1).await
    }

    /// Takes the tenant's lock, and loads the scopes of some stores. The connection holds the lock
    /// until it is given to [`finish`].
    pub async fn lock(
        &self,
        tenant: Uuid,
        stores: BTreeSet<ScopeId>,
    ) -> Result<(Connection, Ledger)> {
        let mut connection = self.pools.writer_near(tenant).await?.into_transaction();
        let sql = "SELECT 1 FROM alga.scopes WHERE tenant_id = $1 AND scope_id = 0 FOR UPDATE";
        let (lock, wanted) =
            (Statement::new(sql, params![tenant]), Wanted { stores, ..Wanted::default() });
        let ledger = connection.load_ledgers(Some(lock), &[(tenant, &wanted)]).await?.pop();
        Ok((connection, ledger.unwrap_or_default()))
    }

    /// Saves a draft, or confirms it if it has no changes, and runs `queries` in the same trip.
    pub async fn save(
        &self,
        mut draft: Draft,
        queries: Vec<Statement<'static>>,
    ) -> Result<(Draft, Saved)> {
        let keys = draft.ledger.slots.len();
        let is_plain = draft.has_changes() && queries.is_empty() && !save::trims_journal(&draft);
        let (pools, node) = (&self.pools, self.pools.node_of(draft.tenant));
        let may_share = node.is_some() || pools.dialect() != Dialect::Citus;
        let connection = if is_plain && keys <= SMALL_GROUP_KEYS && may_share {
            let shared = pools.clone();
            let run = move |jobs| save_together(shared.clone(), node, jobs);
            draft = match self.saves.ask(node, keys, |reply| (draft, reply), run).await? {
                (draft, Some(won)) => return Ok((draft, Saved { won: won?, found: Vec::new() })),
                (draft, None) => draft,
            };
            // The worker may be what failed, and a wait for a lock must not use up its connections.
            pools.writer(pools.timeout()).await?
        } else if draft.has_changes() {
            pools.writer_near(draft.tenant).await?
        } else {
            pools.reader_near(draft.tenant).await?
        };
        match finish(connection, &draft, queries).await {
            Err(error) if *error.reason() == Reason::Rerouted => {
                Ok((draft, Saved { won: false, found: Vec::new() }))
            }
            saved => Ok((draft, saved?)),
        }
    }
}

/// As [`Batcher::save`], alone on a given connection, and commits.
pub async fn finish(
    connection: Connection,
    draft: &Draft,
    queries: Vec<Statement<'static>>,
) -> Result<Saved> {
    // The queries go first, so that the version vouches for what they found.
    let (asked, mut statements) = (queries.len(), queries);
    let mut results = if draft.has_changes() {
        statements.extend(save::statements(connection.dialect(), &[draft]));
        connection.commit_together(&statements).await?
    } else {
        statements.push(save::confirmation(draft));
        connection.commit_after(&statements).await.map_err(|error| error.retryable(true))?
    };
    let winners = save::winners(results.split_off(asked))?;
    // A tenant that does not exist has no version to confirm, and all of its writes are refused.
    let won = !winners.is_empty() || draft.loaded_version().is_none();
    Ok(Saved { won, found: results.iter().map(|rows| !rows.is_empty()).collect() })
}

async fn load_together(pools: Arc<Pools>, jobs: Vec<LoadJob>) {
    let started = Instant::now();
    let loads: Vec<_> = jobs.iter().map(|((tenant, wanted), _)| (*tenant, wanted)).collect();
    let ledgers = async { pools.reader().await?.load_ledgers(None, &loads).await }.await;
    answer(jobs, ledgers, started);
}

async fn save_together(pools: Arc<Pools>, node: Option<NodeId>, mut jobs: Vec<SaveJob>) {
    // Two hosts that lock tenants in the same order cannot deadlock.
    jobs.sort_unstable_by_key(|(draft, _)| draft.tenant);
    let started = Instant::now();
    let drafts: Vec<_> = jobs.iter().map(|(draft, _)| draft).collect();
    let saved = async {
        let connection = match node {
            Some(node) => pools.sharing_on(node).await?,
            None => pools.writer(pools.timeout()).await?,
        };
        let statements = save::statements(connection.dialect(), &drafts);
        let winners = save::winners(connection.commit_together(&statements).await?)?;
        Ok(drafts.iter().map(|draft| winners.contains(&draft.tenant)).collect())
    };
    let saved = saved.await;
    answer(jobs, saved, started);
}

/// Gives each job its result. After a quick failure that wrote nothing, each is told to go alone.
fn answer<Sent, Found>(jobs: Vec<Job<Sent, Found>>, found: Result<Vec<Found>>, started: Instant) {
    let results: Vec<_> = match found {
        Ok(found) => found.into_iter().map(|it| Some(Ok(it))).collect(),
        Err(error) => {
            let may_differ_alone = error.is_retryable() && started.elapsed() < QUICK_FAILURE;
            jobs.iter().map(|_| (!may_differ_alone).then(|| Err(error.clone()))).collect()
        }
    };
    for ((sent, reply), result) in jobs.into_iter().zip(results) {
        let _ = reply.send((sent, result));
    }
}
