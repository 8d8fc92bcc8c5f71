//! Chooses a fast path for a tenant's group. On plain Postgres, small groups of different tenants
//! also share a call, since for them the round trip and the commit cost more than the writes.

use super::{plain::plain_items, queue_full, worker_lost};
use crate::{
    backend::{
        CALL_PATIENCE, Database,
        postgres::fast_write::{IfLocked, try_write},
        sqlite,
    },
    model::{
        Result,
        limits::KIB,
        transaction::{Outcome, Transaction},
    },
    sync::Lanes,
};
use std::sync::Arc;
use tokio::sync::oneshot;

// A larger group has little to gain, and would keep the other tenants waiting.
const SHARED_ITEMS: usize = 3;
const SHARED_ITEM_BYTES: usize = 4 * KIB;
const GROUPS_PER_CALL: usize = 32;
const MAX_QUEUED: usize = 16_384;

/// Each transaction's outcomes; none for one that is left to the general path.
type Outcomes = Vec<Vec<Outcome>>;
pub(in crate::backend) type SharedJob = (Arc<Vec<Transaction>>, oneshot::Sender<Result<Outcomes>>);

pub(in crate::backend) fn shared_lane(max_connections: usize) -> Arc<Lanes<(), SharedJob>> {
    Lanes::new((max_connections / 4).max(1), MAX_QUEUED, GROUPS_PER_CALL)
}

impl Database {
    pub(super) async fn write_fast(
        self: &Arc<Self>,
        group: &Arc<Vec<Transaction>>,
    ) -> Result<Outcomes> {
        if !group.iter().any(|transaction| plain_items(transaction).is_some()) {
            return Ok(vec![Vec::new(); group.len()]);
        }
        let mutations = || group.iter().flat_map(|transaction| &transaction.mutations);
        let small = mutations().count() <= SHARED_ITEMS
            && mutations().all(|it| it.size() <= SHARED_ITEM_BYTES);
        if let Some(lane) = self.shared_writes.as_ref().filter(|_| small) {
            let (this, (reply, outcomes)) = (self.clone(), oneshot::channel());
            lane.push((), 1, (group.clone(), reply), move |jobs| this.clone().write_shared(jobs))
                .map_err(queue_full)?;
            return outcomes.await.map_err(worker_lost)?;
        }
        let mut connection = self.writers.acquire(CALL_PATIENCE).await?;
        match connection.is_postgres() {
            true => {
                try_write(&mut connection, &group.iter().collect::<Vec<_>>(), IfLocked::Wait).await
            }
            false => sqlite::fast_write::try_write(&mut connection, group).await,
        }
    }

    async fn write_shared(self: Arc<Self>, jobs: Vec<SharedJob>) {
        let (groups, replies): (Vec<_>, Vec<_>) = jobs.into_iter().unzip();
        let all: Vec<&Transaction> = groups.iter().flat_map(|group| group.iter()).collect();
        let written = async {
            try_write(&mut self.writers.acquire(CALL_PATIENCE).await?, &all, IfLocked::PassOver)
                .await
        };
        let mut outcomes = written.await.map(Vec::into_iter);
        let shares = groups.iter().map(|group| match &mut outcomes {
            Ok(outcomes) => Ok(outcomes.take(group.len()).collect()),
            Err(error) => Err(error.clone()),
        });
        for (reply, share) in replies.into_iter().zip(shares) {
            let _ = reply.send(share);
        }
    }
}
