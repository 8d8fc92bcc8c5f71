//! Erasing a store in pieces, so that the tenant's other installs can write meanwhile.
//!
//! A store is first disowned, which puts it out of everyone's reach at once. Whoever finds a
//! disowned store may go on erasing it, so a purge that is killed is finished by the sweeper.

use super::{
    driver::{Connection, OPERATOR_PATIENCE, Param, Pools, Row, params},
    locked::{Locked, SQLITE_PAUSE},
    records::SIZE,
    scopes::Counts,
};
use crate::model::{Result, ScopeId, StoreRef, access::TENANT_SCOPE, index::StoredIndex};
use std::{
    collections::HashSet,
    time::{Duration, Instant},
};
use uuid::Uuid;

const ROWS_PER_PIECE: i64 = 1000;
/// What a statement costs beyond its rows, counted in rows.
const STATEMENT_ROWS: i64 = 10;
/// How long a purge waits for the readers that keep SQLite from emptying its log.
const READERS_PATIENCE: Duration = Duration::from_secs(30);

impl Locked {
    /// Removes a store's installs, drops its indexes and its imports, and leaves the rest to
    /// [`Pools::erase_disowned`].
    pub async fn disown(&mut self, StoreRef { tenant, scope, .. }: StoreRef) -> Result<()> {
        self.bypass_journal().await?;
        for namespace in self.namespaces(tenant, scope).await? {
            let retired: Vec<_> = namespace.indexes.iter().map(StoredIndex::retired).collect();
            self.set_indexes(&namespace, &retired).await?;
        }
        let sql =
            "UPDATE alga.imports SET phase = 'discarded' WHERE tenant_id = $1 AND store_id = $2";
        self.run(sql, &params![tenant, scope]).await?;
        let sql = "DELETE FROM alga.installs WHERE tenant_id = $1 AND store_id = $2";
        self.run(sql, &params![tenant, scope]).await?;
        let sql = "UPDATE alga.scopes SET install_id = NULL WHERE tenant_id = $1 AND scope_id = $2";
        self.run(sql, &params![tenant, scope]).await
    }

    /// Erases a piece of a scope's rows, and gives how many and where to go on. `lineage` starts with
    /// that scope.
    async fn erase_piece(
        &mut self,
        lineage: &[ScopeId],
        from: Next,
    ) -> Result<(i64, Option<Next>)> {
        self.bypass_journal().await?;
        let (table, order, after): (_, _, Param<'_>) = match &from {
            Next::Records(key) => ("records", "key", key.into()),
            Next::Tombstones(key) => ("tombstones", "key", key.into()),
            Next::Masks(key) => ("masks", "key", key.into()),
            Next::Journal(position) => ("journal", "position", (*position).into()),
        };
        let (tenant, scope) = (self.tenant, lineage[0]);
        let rows = format!("alga.{table} WHERE tenant_id = $1 AND scope_id = $2 AND {order} > $3");
        let last = format!(
            "SELECT max({order}) FROM (SELECT {order} FROM {rows} ORDER BY {order} LIMIT $4) piece"
        );
        let size = if matches!(from, Next::Records(_)) { SIZE } else { "0" };
        let sql = format!(
            "DELETE FROM {rows} AND {order} <= ({last}) RETURNING {order}, CAST({size} AS bigint) AS size"
        );
        let mut erased =
            self.rows(&sql, &[tenant.into(), scope.into(), after, ROWS_PER_PIECE.into()]).await?;
        let (count, mut bytes) = (erased.len() as i64, 0);
        let (mut last_key, mut last_position) = (String::new(), 0);
        for row in &mut erased {
            bytes += row.get::<i64>("size")?;
            match from {
                Next::Journal(_) => last_position = last_position.max(row.get(order)?),
                _ => last_key = last_key.max(row.get(order)?),
            }
        }
        let less = match from {
            Next::Records(_) => Counts { keys: -count, bytes: -bytes, tombstones: 0 },
            Next::Tombstones(_) => Counts { tombstones: -count, ..Counts::default() },
            Next::Masks(_) | Next::Journal(_) => Counts::default(),
        };
        for &id in lineage.iter().filter(|_| less != Counts::default()) {
            self.add_to_counters(id, less).await?;
        }
        let next = match (from, count >= ROWS_PER_PIECE) {
            (Next::Records(_), true) => Some(Next::Records(last_key)),
            (Next::Records(_), false) => Some(Next::Tombstones(String::new())),
            (Next::Tombstones(_), true) => Some(Next::Tombstones(last_key)),
            (Next::Tombstones(_), false) => Some(Next::Masks(String::new())),
            (Next::Masks(_), true) => Some(Next::Masks(last_key)),
            (Next::Masks(_), false) => Some(Next::Journal(0)),
            (Next::Journal(_), true) => Some(Next::Journal(last_position)),
            (Next::Journal(_), false) => None,
        };
        Ok((count, next))
    }
}

/// A table, and what its rows have been erased up to. Starting there spares Postgres from stepping
/// over the deleted rows again.
enum Next {
    Records(String),
    Tombstones(String),
    Masks(String),
    Journal(i64),
}

impl Connection {
    async fn disowned_stores(&mut self, tenant: Uuid) -> Result<Vec<ScopeId>> {
        let sql = "SELECT scope_id FROM alga.scopes WHERE tenant_id = $1 AND parent_id = 0 AND install_id IS NULL";
        let mut stores = self.all(sql, &params![tenant], Row::only).await?;
        if !stores.is_empty() {
            // If damage has parted a store from an install that exists, that is for `verify`.
            let installs = self.installs(Some(tenant)).await?;
            let owned: HashSet<_> = installs.iter().map(|it| it.store.scope).collect();
            stores.retain(|store| !owned.contains(store));
        }
        Ok(stores)
    }
}

impl Pools {
    /// Erases the tenant's disowned stores, and says whether it had any.
    pub async fn erase_disowned(&self, tenant: Uuid) -> Result<bool> {
        let stores = self.reader().await?.disowned_stores(tenant).await?;
        if stores.is_empty() {
            return Ok(false);
        }
        self.erase_unused_indexes(tenant).await?;
        self.erase_orphaned_notes(tenant).await?;
        let mut lineages = Vec::new();
        for store in stores {
            let namespaces = self.reader().await?.namespaces(tenant, store).await?;
            lineages.extend(namespaces.iter().map(|it| vec![it.id, store, TENANT_SCOPE]));
            lineages.push(vec![store, TENANT_SCOPE]);
        }
        let (mut locked, mut rows) = (self.lock(tenant).await?, 0);
        for lineage in lineages {
            let mut next = Some(Next::Records(String::new()));
            while let Some(from) = next {
                if rows >= ROWS_PER_PIECE {
                    locked.commit_and_give_way().await?;
                    (locked, rows) = (self.lock(tenant).await?, 0);
                }
                let erased = locked.erase_piece(&lineage, from).await?;
                (rows, next) = (rows + erased.0 + STATEMENT_ROWS, erased.1);
            }
            let sql = "DELETE FROM alga.scopes WHERE tenant_id = $1 AND scope_id = $2";
            locked.run(sql, &params![tenant, lineage[0]]).await?;
        }
        locked.commit().await.map(|()| true)
    }

    /// Empties SQLite's log, which holds earlier versions of the pages that have been overwritten.
    pub async fn empty_sqlite_log(&self) -> Result<()> {
        if !self.try_to_empty_sqlite_log().await? {
            tracing::warn!(
                "a long reader is open, so what was erased may stay in SQLite's files until the next \
                 purge, or until every process has closed the database"
            );
        }
        Ok(())
    }

    /// Says whether the readers let it.
    pub(super) async fn try_to_empty_sqlite_log(&self) -> Result<bool> {
        let started = Instant::now();
        while started.elapsed() < READERS_PATIENCE {
            let mut writer = self.writer(OPERATOR_PATIENCE).await?;
            let is_busy = |row: &mut Row| row.get::<bool>("busy");
            if writer.is_postgres()
                || !writer.one("PRAGMA wal_checkpoint(TRUNCATE)", &[], is_busy).await?
            {
                return Ok(true);
            }
            drop(writer);
            tokio::time::sleep(SQLITE_PAUSE).await;
        }
        Ok(false)
    }
}
