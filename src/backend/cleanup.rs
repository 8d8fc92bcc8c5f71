//! Removing what has outlived its time, in pieces small enough not to hold up a tenant's writers.

use super::{
    Database,
    driver::{Connection, Row, params},
    locked::Locked,
    write::load::Wanted,
};
use crate::model::{
    Millis, Readable, Result, ScopeId,
    access::TENANT_SCOPE,
    limits::{KEEP_MUTATIONS_MS, KEEP_OPERATOR_ACTIONS_MS, REMEMBER_REVISION_MS},
};
use crate::sync::Lanes;
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};
use tokio::sync::oneshot;
use uuid::Uuid;

pub(super) const PIECE: i64 = 500;
/// A reader gets on with its call if the tenant is locked for longer.
const READER_PATIENCE: Duration = Duration::from_secs(1);

/// A namespace in which a reader met an expired record, and a sender whose drop ends its wait.
pub(super) type ReapJob = (ScopeId, oneshot::Sender<()>);

/// However many readers ask, a tenant's cleanup takes one connection.
pub(super) fn reap_lanes() -> Arc<Lanes<Uuid, ReapJob>> {
    Lanes::new(1, 64, usize::MAX)
}

impl Database {
    /// Cleans up a piece of a namespace's expired records, if it has any and that is quick.
    pub async fn tidy(self: &Arc<Self>, space: &Readable) -> Result<()> {
        let tenant = space.store.tenant;
        if !self.reader_for(tenant).await?.expired(tenant, space.scope, 1).await?.is_empty() {
            let _ =
                tokio::time::timeout(READER_PATIENCE, self.reap_soon(tenant, space.scope)).await;
        }
        Ok(())
    }

    pub(super) fn reap_soon(
        self: &Arc<Self>,
        tenant: Uuid,
        namespace: ScopeId,
    ) -> oneshot::Receiver<()> {
        let (this, (done, finished)) = (self.clone(), oneshot::channel());
        // With a full queue, this can wait for the next reader or the sweeper.
        let _ = self
            .reap_lanes
            .push(tenant, 0, (namespace, done), move |jobs| this.clone().run_reaps(tenant, jobs));
        finished
    }

    async fn run_reaps(self: Arc<Self>, tenant: Uuid, jobs: Vec<ReapJob>) {
        for namespace in jobs.iter().map(|job| job.0).collect::<BTreeSet<_>>() {
            if let Err(error) = self.reap(tenant, namespace).await {
                tracing::warn!(%tenant, cause = error.cause(), "cleaning up expired records failed");
            }
        }
    }

    /// As [`Locked::reap`], taking the lock only if there is something to do.
    async fn reap(&self, tenant: Uuid, under: ScopeId) -> Result<usize> {
        if self.reader_for(tenant).await?.expired(tenant, under, 1).await?.is_empty() {
            return Ok(0);
        }
        let mut locked = self.lock_briefly(tenant).await?;
        let reaped = locked.reap(under).await?;
        locked.commit().await?;
        Ok(reaped)
    }

    /// Does one piece of each kind of cleanup, and says whether it found anything to do.
    pub async fn sweep_piece(&self, tenant: Uuid) -> Result<bool> {
        let reaped = self.reap(tenant, TENANT_SCOPE).await?;
        let mut reader = self.reader_for(tenant).await?;
        let now = reader.now().await?;
        let tombstones =
            "alga.tombstones WHERE tenant_id = $1 AND masked_value IS NULL AND removed_at";
        let actions = "alga.journal WHERE tenant_id = $1 AND by_operator AND at";
        let mut deletions = Vec::new();
        for (rows, age, kept_ms) in [
            (tombstones, "removed_at", REMEMBER_REVISION_MS),
            (actions, "at", KEEP_OPERATOR_ACTIONS_MS),
        ] {
            let sql = format!(
                "SELECT max({age}) FROM (SELECT {age} FROM {rows} < $2 ORDER BY {age} LIMIT $3) oldest"
            );
            let params = params![tenant, now.plus(-kept_ms), PIECE];
            if let Some(through) = reader.one(&sql, &params, Row::only::<Option<i64>>).await? {
                deletions.push((format!("DELETE FROM {rows} <= $2"), through));
            }
        }
        let cutoff = now.plus(-KEEP_MUTATIONS_MS);
        let aged = reader.namespaces_with_rows_before(tenant, cutoff).await?;
        drop(reader);
        if deletions.is_empty() && aged.is_empty() {
            return Ok(reaped > 0);
        }
        let mut locked = self.lock_briefly(tenant).await?;
        for (sql, through) in deletions {
            locked.run(&sql, &params![tenant, through]).await?;
        }
        for namespace in aged {
            locked.trim_aged(namespace, cutoff, PIECE).await?;
        }
        locked.commit().await?;
        Ok(true)
    }
}

impl Connection {
    async fn expired(
        &mut self,
        tenant: Uuid,
        under: ScopeId,
        limit: i64,
    ) -> Result<Vec<(ScopeId, String)>> {
        let sql = "SELECT scope_id, key FROM alga.records WHERE tenant_id = $1 AND expires_at <= {now} \
                   AND ($2 = 0 OR scope_id = $2 OR scope_id IN \
                        (SELECT scope_id FROM alga.scopes WHERE tenant_id = $1 AND parent_id = $2)) \
                   ORDER BY expires_at LIMIT $3";
        self.all(sql, &params![tenant, under, limit], |row| {
            Ok((row.get("scope_id")?, row.get("key")?))
        })
        .await
    }

    async fn namespaces_with_rows_before(
        &mut self,
        tenant: Uuid,
        cutoff: Millis,
    ) -> Result<Vec<ScopeId>> {
        let sql = "SELECT s.scope_id FROM alga.scopes s WHERE s.tenant_id = $1 AND s.name IS NOT NULL \
                   AND $2 > (SELECT j.at FROM alga.journal j WHERE j.tenant_id = $1 \
                             AND j.scope_id = s.scope_id AND j.position > s.trimmed_to \
                             ORDER BY j.position LIMIT 1) LIMIT 8";
        self.all(sql, &params![tenant, cutoff], Row::only).await
    }
}

impl Locked {
    /// Retires one piece of the expired records under a scope, and says how many that was.
    pub async fn reap(&mut self, under: ScopeId) -> Result<usize> {
        let tenant = self.tenant;
        let expired = self.expired(tenant, under, PIECE).await?;
        if expired.is_empty() {
            return Ok(0);
        }
        let mut wanted = BTreeMap::<ScopeId, Wanted<'_>>::new();
        for (namespace, key) in &expired {
            wanted.entry(*namespace).or_default().keys.push(key);
        }
        let namespaces: Vec<ScopeId> = wanted.keys().copied().collect();
        let sql = "SELECT parent_id FROM alga.scopes WHERE tenant_id = $1 AND scope_id = ANY($2)";
        let stores = self.all(sql, &params![tenant, &namespaces[..]], Row::only).await?;
        let (ledger, before) = self.load(stores, &wanted).await?;
        self.save(&ledger, &before).await?;
        Ok(ledger.slots.values().filter(|slot| slot.changed).count())
    }
}
