//! Gets, which share queries when they crowd one namespace.

use super::{driver::Pools, read::expiry::Under, upkeep::cleanup::Cleaner};
use crate::model::{Key, Readable, Record, Result, ScopeId, limits};
use crate::sync::Lanes;
use std::{collections::HashMap, sync::Arc};
use tokio::sync::oneshot;
use uuid::Uuid;

/// A queue of gets for each namespace. Those that have piled up are answered by one query.
pub struct Gets {
    pools: Arc<Pools>,
    cleaner: Arc<Cleaner>,
    lanes: Arc<Lanes<(Uuid, ScopeId), Job>>,
}

struct Job {
    keys: Vec<Key>,
    reply: oneshot::Sender<Result<Vec<Option<Record>>>>,
}

impl Gets {
    pub fn new(pools: Arc<Pools>, cleaner: Arc<Cleaner>) -> Arc<Self> {
        // Two queries in flight keep a namespace's reads flowing; the gets behind them share the next.
        Arc::new(Self { pools, cleaner, lanes: Lanes::new(2, 4096, limits::GET_MANY_KEYS) })
    }

    /// Reads keys from one snapshot, with a query that starts after this call does.
    pub async fn get(
        self: &Arc<Self>,
        space: &Readable,
        keys: Vec<Key>,
    ) -> Result<Vec<Option<Record>>> {
        let (lane, this) = ((space.store.tenant, space.scope), self.clone());
        let run = move |jobs| this.clone().answer(lane, jobs);
        self.lanes.ask(lane, keys.len(), |reply| Job { keys, reply }, run).await?
    }

    async fn answer(self: Arc<Self>, (tenant, scope): (Uuid, ScopeId), mut jobs: Vec<Job>) {
        jobs.retain(|job| !job.reply.is_closed());
        let keys: Vec<&str> = jobs.iter().flat_map(|job| &job.keys).map(|key| &**key).collect();
        let found =
            async { self.pools.reader_for(tenant).await?.records(tenant, scope, &keys).await };
        let found = found.await;
        let saw_expired = found.as_ref().is_ok_and(|found| found.values().any(Option::is_none));
        for Job { keys, reply } in jobs {
            let pick = |found: &HashMap<String, Option<Record>>| {
                keys.iter().map(|key| found.get(&**key).cloned().flatten()).collect()
            };
            let _ = reply.send(found.as_ref().map(pick).map_err(Clone::clone));
        }
        if saw_expired {
            // Nobody waits for this. If the queue is full, it is left to the next reader or the sweeper.
            drop(self.cleaner.queue_expired(tenant, Under::Namespace(scope)));
        }
    }
}
