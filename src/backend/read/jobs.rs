//! Finding the installs that have jobs to run, among any number that have none.

use crate::backend::driver::{Connection, Dialect, Param, Pools, Row, params};
use crate::model::jobs::records::PAST_JOBS;
use crate::model::{Millis, Readable, Result, StoreRef};
use futures_util::future::join_all;
use uuid::Uuid;

/// The rest are found once these have been seen to.
const STORES_PER_POLL: i64 = 2000;

/// The namespaces of jobs that wake within `$1` milliseconds, in the copies of tenants that are served.
/// Citus spares a worker only if each part of a statement has the condition `among`.
fn waking(among: &str) -> String {
    format!(
        "FROM alga.scopes s WHERE s.wake_at <= {{now}} + $1 {among} AND \
         (SELECT coalesce(t.placement, 'home') FROM alga.scopes t WHERE t.tenant_id = s.tenant_id AND t.scope_id = 0 {among}) \
         IN ('home', 'leaving', 'followed')"
    )
}

impl Pools {
    pub async fn stores_with_jobs(&self, within_ms: i64) -> Result<Vec<StoreRef>> {
        self.reader().await?.stores_waking("", &params![within_ms]).await
    }

    /// While a Citus worker is down, a statement over all tenants fails. This gives the stores on the other workers.
    pub async fn stores_with_jobs_by_worker(&self, within_ms: i64) -> Result<Vec<StoreRef>> {
        if self.dialect() != Dialect::Citus {
            return Ok(Vec::new());
        }
        let sql = "SELECT groupid, tenant_id FROM alga.tenants JOIN pg_dist_placement \
                   ON shardid = get_shard_id_for_distribution_column('alga.scopes', tenant_id) ORDER BY groupid";
        let read = |row: &mut Row| Ok((row.get("groupid")?, row.get("tenant_id")?));
        let tenants: Vec<(i64, Uuid)> = self.reader().await?.all(sql, &[], read).await?;
        let found = tenants.chunk_by(|a, b| a.0 == b.0).map(|on_worker| async move {
            let own = Param::List(on_worker.iter().map(|it| it.1.into()).collect());
            self.reader()
                .await?
                .stores_waking("AND tenant_id = ANY($2)", &[within_ms.into(), own])
                .await
        });
        Ok(join_all(Vec::from_iter(found)).await.into_iter().flatten().flatten().collect())
    }
}

impl Connection {
    async fn stores_waking(&mut self, among: &str, params: &[Param<'_>]) -> Result<Vec<StoreRef>> {
        let sql = format!(
            "SELECT s.tenant_id, s.parent_id, s.wake_at, (SELECT o.install_id FROM alga.scopes o \
             WHERE o.tenant_id = s.tenant_id AND o.scope_id = s.parent_id {among}) AS install_id \
             {} ORDER BY s.wake_at LIMIT {STORES_PER_POLL}",
            waking(among)
        );
        let read = |row: &mut Row| {
            let (tenant, scope) = (row.get("tenant_id")?, row.get("parent_id")?);
            // A store that is being purged has no install.
            Ok(row.get::<Option<_>>("install_id")?.map(|install| StoreRef {
                tenant,
                install,
                scope,
            }))
        };
        Ok(self.all(&sql, params, read).await?.into_iter().flatten().collect())
    }

    /// How many jobs those stores have, failed ones aside.
    pub async fn backlog(&mut self, within_ms: i64) -> Result<i64> {
        let sql = format!(
            "SELECT (SELECT count(*) FROM alga.records r WHERE r.tenant_id = s.tenant_id \
             AND r.scope_id = s.scope_id AND r.key < '{PAST_JOBS}' AND r.expires_at IS NULL) {}",
            waking("")
        );
        Ok(self.all(&sql, &params![within_ms], Row::only::<i64>).await?.into_iter().sum())
    }

    /// The position of the last change to a namespace of jobs, and the time.
    pub async fn jobs_head(&mut self, space: &Readable) -> Result<(i64, Millis)> {
        let sql =
            "SELECT head, {now} AS now FROM alga.scopes WHERE tenant_id = $1 AND scope_id = $2";
        let read = |row: &mut Row| Ok((row.get("head")?, row.get("now")?));
        self.one(sql, &params![space.store.tenant, space.scope], read).await
    }
}
