//! Dropping history, in pieces small enough not to hold up a tenant's writers.

use super::KEYED;
use crate::backend::driver::{Connection, Param, Pools, Row, params};
use crate::backend::locked::Locked;
use crate::backend::scopes::{SCOPE_COLUMNS, read_scope};
use crate::backend::write::Wanted;
use crate::model::{Millis, Placement, Result, Scope, ScopeId};
use std::collections::BTreeMap;
use uuid::Uuid;

const PIECE: usize = 1000;
/// Enough to drop what the largest group of puts adds, even if the oldest rows are the smallest.
const PIECES_PER_WRITE: usize = 32;

/// The time of the oldest row of the scope `s`.
pub(in crate::backend) const OLDEST: &str = "CASE WHEN s.history_bytes > 0 THEN (SELECT at FROM alga.history it \
     WHERE it.tenant_id = s.tenant_id AND it.scope_id = s.scope_id ORDER BY position LIMIT 1) END";

impl Connection {
    /// A store with history that is too old, or past its bound.
    pub(in crate::backend) async fn store_with_history_due(
        &mut self,
        tenant: Uuid,
    ) -> Result<Option<ScopeId>> {
        let sql = format!(
            "SELECT {SCOPE_COLUMNS}, {OLDEST} AS oldest, {{now}} AS now FROM alga.scopes s \
             WHERE tenant_id = $1 AND history_bytes > 0"
        );
        // Citus goes to one shard only if the subquery has the tenant as a value too.
        let sql = sql.replace("s.tenant_id", "$1");
        for row in &mut self.rows(&sql, &params![tenant]).await? {
            let (scope, now) = (read_scope(row)?, row.get("now")?);
            if row
                .get::<Option<Millis>>("oldest")?
                .is_some_and(|it| scope.history.end_of(it) <= now)
            {
                return Ok(scope.parent);
            }
            if scope.history_excess(now).is_some() {
                return Ok(Some(scope.id));
            }
        }
        Ok(None)
    }
}

impl Pools {
    /// Drops all of a tenant's history that is due to go. While the tenant is being moved, that waits.
    pub async fn trim_all_history(&self, tenant: Uuid) -> Result<()> {
        loop {
            let due = self.reader().await?.store_with_history_due(tenant).await?;
            let Some(store) = due else { return Ok(()) };
            let mut locked = self.lock(tenant).await?;
            if locked.placement() == Placement::Followed || !locked.trim_history(store).await? {
                return locked.roll_back().await;
            }
            locked.commit_and_give_way().await?;
        }
    }
}

impl Locked {
    /// Brings some stores' histories within their bounds, as far as a writer can wait for that.
    pub(in crate::backend) async fn bound_histories(&mut self, stores: &[ScopeId]) -> Result<()> {
        let tenant = self.tenant;
        for &store in stores {
            for _ in 0..PIECES_PER_WRITE {
                let (scope, now) = (self.scope(tenant, store).await?, self.now().await?);
                let is_over = scope.is_some_and(|it| it.history_excess(now).is_some());
                if !is_over
                    || self.placement == Placement::Followed
                    || !self.trim_history(store).await?
                {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Drops a piece of what is too old or past the store's bound, and says whether there was any.
    pub(in crate::backend) async fn trim_history(&mut self, store: ScopeId) -> Result<bool> {
        let (tenant, now) = (self.tenant, self.now().await?);
        let excess = self.scope(tenant, store).await?.and_then(|it| it.history_excess(now));
        let (namespaces, mut rows) = (self.namespaces(tenant, store).await?, Vec::new());
        let sql = "SELECT position, at, size FROM alga.history WHERE tenant_id = $1 AND scope_id = $2 \
                   ORDER BY position LIMIT $3";
        for (at, namespace) in namespaces.iter().enumerate().filter(|(_, it)| it.history.bytes > 0)
        {
            let read = |row: &mut Row| {
                Ok((
                    row.get::<i64>("position")?,
                    row.get::<Millis>("at")?,
                    row.get::<i64>("size")?,
                    at,
                ))
            };
            rows.extend(self.all(sql, &params![tenant, namespace.id, PIECE as i64], read).await?);
        }
        rows.sort_unstable();
        let (mut excess, mut last) = (excess.unwrap_or(0), BTreeMap::new());
        for (rank, (position, time, size, at)) in rows.into_iter().enumerate() {
            // Only so many are sure to be the oldest of the whole store.
            if (excess > 0 && rank < PIECE) || namespaces[at].history.end_of(time) <= now {
                excess -= size;
                last.insert(at, (position, time));
            }
        }
        for (&at, &(position, time)) in &last {
            let namespace = &namespaces[at];
            self.drop_history(namespace, "position <= $3", &params![position]).await?;
            let sql =
                "UPDATE alga.scopes SET history_from = $3 WHERE tenant_id = $1 AND scope_id = $2";
            self.run(sql, &params![tenant, namespace.id, namespace.history.from.max(time.plus(1))])
                .await?;
        }
        Ok(!last.is_empty())
    }

    /// Erases a piece of a key's history, the oldest first, and gives the number of rows.
    pub async fn erase_history(&mut self, namespace: &Scope, key: &str) -> Result<usize> {
        self.bypass_journal().await?;
        let rows = format!("alga.history WHERE {KEYED} AND key = $3");
        let sql = format!(
            "DELETE FROM {rows} AND position <= (SELECT max(position) \
             FROM (SELECT position FROM {rows} ORDER BY position LIMIT {PIECE}) piece)"
        );
        self.delete_history(namespace, &sql, &params![key]).await
    }

    /// Deletes a namespace's rows that meet a condition, whose parameters start at `$3`.
    pub(in crate::backend) async fn drop_history(
        &mut self,
        namespace: &Scope,
        condition: &str,
        params: &[Param<'_>],
    ) -> Result<usize> {
        let sql = format!(
            "DELETE FROM alga.history WHERE tenant_id = $1 AND scope_id = $2 AND {condition}"
        );
        self.delete_history(namespace, &sql, params).await
    }

    async fn delete_history(
        &mut self,
        namespace: &Scope,
        delete: &str,
        more: &[Param<'_>],
    ) -> Result<usize> {
        let sql = format!(
            "{delete} RETURNING size, key, CASE WHEN substr(value, 1, 1) = 'b' THEN value END AS file"
        );
        let (tenant, mut sizes, mut files) =
            (self.tenant, Vec::<i64>::new(), Vec::<(String, String)>::new());
        for row in &mut self.rows(&sql, &[&params![tenant, namespace.id], more].concat()).await? {
            sizes.push(row.get("size")?);
            files.extend(Some(row.get("key")?).zip(row.get("file")?));
        }
        if !files.is_empty() {
            let mut draft =
                self.load(Wanted::for_store(namespace.parent.unwrap_or_default())).await?;
            files
                .iter()
                .for_each(|(key, value)| draft.ledger.release_file(namespace.id, key, value));
            self.save_rows(&mut draft).await?;
        }
        let sql = "UPDATE alga.scopes SET history_bytes = history_bytes - $4 \
                   WHERE tenant_id = $1 AND scope_id IN ($2, $3)";
        self.run(sql, &params![tenant, namespace.id, namespace.parent, sizes.iter().sum::<i64>()])
            .await?;
        Ok(sizes.len())
    }

    /// Has the history of each of the tenant's namespaces begin now.
    pub async fn restart_history(&mut self) -> Result<()> {
        let sql = "UPDATE alga.scopes SET history_from = {now} + 1 WHERE tenant_id = $1 AND kept_days > 0";
        let params = params![self.tenant];
        self.run(sql, &params).await
    }

    pub async fn set_reverting_until(&mut self, store: ScopeId, until: Millis) -> Result<()> {
        let sql =
            "UPDATE alga.scopes SET reverting_until = $3 WHERE tenant_id = $1 AND scope_id = $2";
        let params = params![self.tenant, store, until];
        self.run(sql, &params).await
    }
}
