//! Removing what has outlived its time, in pieces small enough not to hold up a tenant's writers.

use crate::backend::driver::{Connection, Pools, Row, params};
use crate::backend::{locked::Locked, read::expiry::Under, write::Wanted};
use crate::model::limits::{KEEP_MUTATIONS_MS, KEEP_OPERATOR_ACTIONS_MS, KEEP_REMOVED_KEY_MS};
use crate::model::{Millis, Placement, Readable, Result, ScopeId};
use crate::sync::Lanes;
use std::{collections::BTreeMap, sync::Arc, time::Duration};
use tokio::sync::oneshot;
use uuid::Uuid;

const PIECE: i64 = 500;
/// A reader gets on with its call if the tenant is locked for longer.
const READER_TIMEOUT: Duration = Duration::from_secs(1);
const OLD_ACTIONS: &str = "alga.journal WHERE tenant_id = $1 AND by_operator AND at";

/// Removes expired records, old tombstones, old journal rows and old history from one database.
pub struct Cleaner {
    pools: Arc<Pools>,
    lanes: Arc<Lanes<Uuid, Job>>,
}

/// The scope whose expired records are to go, and where to report that.
type Job = (Under, oneshot::Sender<Result<()>>);

impl Cleaner {
    pub(in crate::backend) fn new(pools: Arc<Pools>) -> Arc<Self> {
        // However many callers ask, a tenant's cleanup takes one connection.
        Arc::new(Self { pools, lanes: Lanes::new(1, 1024, usize::MAX) })
    }

    /// Removes a piece of a namespace's expired records, if it has any and that is quick.
    pub async fn remove_expired_briefly(self: &Arc<Self>, space: &Readable) -> Result<()> {
        let (tenant, under) = (space.store.tenant, Under::Namespace(space.scope));
        if self.has_expired(tenant, under).await? {
            let _ = tokio::time::timeout(READER_TIMEOUT, self.queue_expired(tenant, under)).await;
        }
        Ok(())
    }

    /// Has a piece of the expired records removed, whether or not the result is awaited.
    pub(in crate::backend) fn queue_expired(
        self: &Arc<Self>,
        tenant: Uuid,
        under: Under,
    ) -> impl Future<Output = Result<()>> + use<> {
        let this = self.clone();
        let done = self.lanes.ask(
            tenant,
            0,
            move |reply| (under, reply),
            move |jobs| this.clone().run(tenant, jobs),
        );
        async { done.await? }
    }

    async fn run(self: Arc<Self>, tenant: Uuid, jobs: Vec<Job>) {
        let mut by_scope = BTreeMap::<_, Vec<_>>::new();
        jobs.into_iter().for_each(|(under, reply)| by_scope.entry(under).or_default().push(reply));
        for (under, replies) in by_scope {
            let removed = self.remove_expired(tenant, under).await.map(drop);
            if let Err(error) = &removed {
                tracing::warn!(%tenant, cause = error.cause(), "cleaning up expired records failed");
            }
            replies.into_iter().for_each(|reply| drop(reply.send(removed.clone())));
        }
    }

    async fn has_expired(&self, tenant: Uuid, under: Under) -> Result<bool> {
        Ok(!self.pools.reader_for(tenant).await?.with_expired(tenant, under).await?.is_empty())
    }

    /// As [`Locked::remove_expired`], taking the lock only if there is something to do.
    async fn remove_expired(&self, tenant: Uuid, under: Under) -> Result<bool> {
        if !self.has_expired(tenant, under).await? {
            return Ok(false);
        }
        let mut locked = self.pools.lock_briefly(tenant).await?;
        let found = locked.remove_expired(under).await?;
        locked.commit().await.map(|()| found)
    }

    /// Does one piece of each kind of cleanup, and says whether it found anything to do.
    pub async fn sweep_piece(&self, tenant: Uuid) -> Result<bool> {
        let found_expired = self.remove_expired(tenant, Under::Tenant).await?;
        let mut reader = self.pools.reader_for(tenant).await?;
        let now = reader.now().await?;
        let [removed_before, written_before, done_before] =
            [KEEP_REMOVED_KEY_MS, KEEP_MUTATIONS_MS, KEEP_OPERATOR_ACTIONS_MS]
                .map(|ms| now.plus(-ms));
        let store = reader.store_with_tombstones_before(tenant, removed_before).await?;
        let namespaces = reader.namespaces_with_rows_before(tenant, written_before).await?;
        let sql = format!(
            "SELECT max(at) FROM (SELECT at FROM {OLD_ACTIONS} < $2 ORDER BY at LIMIT $3) oldest"
        );
        let last_action: Option<Millis> =
            reader.one(&sql, &params![tenant, done_before, PIECE], Row::only).await?;
        let history = reader.store_with_history_due(tenant).await?;
        drop(reader);
        if store.or(history).is_none() && namespaces.is_empty() && last_action.is_none() {
            return Ok(found_expired);
        }
        let mut locked = self.pools.lock_briefly(tenant).await?;
        if locked.placement() == Placement::Followed {
            // A move has begun since this sweep did, and these clean-ups can wait for it.
            return locked.roll_back().await.map(|()| false);
        }
        if let Some(store) = store {
            locked.forget_oldest(store, PIECE, removed_before).await?;
        }
        if let Some(store) = history {
            locked.trim_history(store).await?;
        }
        for namespace in namespaces {
            locked.trim_aged(namespace, written_before, PIECE).await?;
        }
        if let Some(last) = last_action {
            locked.run(&format!("DELETE FROM {OLD_ACTIONS} <= $2"), &params![tenant, last]).await?;
        }
        locked.commit().await.map(|()| true)
    }
}

impl Connection {
    async fn store_with_tombstones_before(
        &mut self,
        tenant: Uuid,
        cutoff: Millis,
    ) -> Result<Option<ScopeId>> {
        let sql = "SELECT s.parent_id FROM alga.scopes s WHERE s.tenant_id = $1 AND s.name IS NOT NULL \
                   AND $2 > (SELECT t.removed_at FROM alga.tombstones t WHERE t.tenant_id = $1 \
                             AND t.scope_id = s.scope_id AND t.masked_value IS NULL \
                             ORDER BY t.removed_at LIMIT 1) LIMIT 1";
        self.first(sql, &params![tenant, cutoff], Row::only).await
    }

    /// A store is among them for the rows of its closed namespaces.
    async fn namespaces_with_rows_before(
        &mut self,
        tenant: Uuid,
        cutoff: Millis,
    ) -> Result<Vec<ScopeId>> {
        let sql = "SELECT s.scope_id FROM alga.scopes s WHERE s.tenant_id = $1 AND s.parent_id IS NOT NULL \
                   AND $2 > (SELECT j.at FROM alga.journal j WHERE j.tenant_id = $1 \
                             AND j.scope_id = s.scope_id AND (s.name IS NOT NULL OR NOT j.by_operator) \
                             AND j.position > CASE WHEN s.name IS NULL THEN 0 ELSE s.trimmed_to END \
                             ORDER BY j.position LIMIT 1) LIMIT 8";
        self.all(sql, &params![tenant, cutoff], Row::only).await
    }
}

impl Locked {
    /// Removes one piece of the expired records under a scope, and says whether there were any.
    pub async fn remove_expired(&mut self, under: Under) -> Result<bool> {
        let (tenant, mut wanted, mut room) = (self.tenant, Wanted::default(), PIECE);
        for (store, namespace) in self.with_expired(tenant, under).await? {
            for key in self.expired_keys(tenant, namespace, room).await? {
                wanted.add(store, namespace, &key, false);
                room -= 1;
            }
        }
        if room < PIECE {
            // Loading a record that has expired is what removes it.
            let draft = self.load(wanted).await?;
            self.save(draft).await?;
        }
        Ok(room < PIECE)
    }
}
