//! Erasing a store in pieces, so that the tenant's other installs can write meanwhile.
//!
//! A store is first disowned, which puts it out of everyone's reach at once. Whoever finds a
//! disowned store may go on erasing it, so a purge that is killed is finished by the sweeper.

use crate::backend::driver::{Cell, Connection, OPERATOR_TIMEOUT, Pools, Row, params};
use crate::backend::locked::{Locked, SQLITE_PAUSE};
use crate::backend::tables::{RECORDS, SCOPED, Table};
use crate::backend::{read::records::SIZE, scopes::Counts};
use crate::model::{Result, ScopeId, StoreRef, access::TENANT_SCOPE, index::StoredIndex};
use std::collections::HashSet;
use std::time::{Duration, Instant};
use uuid::Uuid;

const ROWS_PER_PIECE: i64 = 1000;
/// What a statement costs beyond its rows, counted in rows.
const STATEMENT_ROWS: i64 = 10;
/// How long a purge waits for the readers that keep SQLite from emptying its log.
const READERS_TIMEOUT: Duration = Duration::from_secs(30);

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

    /// Erases a piece of a scope's rows in one table, and gives how many ordinary rows that is like, and after what to go on. Starting
    /// there spares Postgres from stepping over the deleted rows again. `lineage` starts with that scope.
    async fn erase_piece(
        &mut self,
        lineage: &[ScopeId],
        table: &Table,
        after: &Cell,
    ) -> Result<(i64, Option<Cell>)> {
        self.bypass_journal().await?;
        let (name, (order, kind)) = (table.name, table.order());
        let rows = format!("alga.{name} WHERE tenant_id = $1 AND scope_id = $2 AND {order} > $3");
        let last = format!(
            "SELECT max({order}) FROM (SELECT {order} FROM {rows} ORDER BY {order} LIMIT $4) piece"
        );
        let piece = table.piece(ROWS_PER_PIECE as usize) as i64;
        let size = if name == RECORDS.name { SIZE } else { "0" };
        let sql = format!(
            "DELETE FROM {rows} AND {order} <= ({last}) RETURNING CAST({size} AS bigint) AS size, {order}"
        );
        let params = params![self.tenant, lineage[0], kind.param(after), piece];
        let mut erased = self.rows(&sql, &params).await?;
        let (count, bytes) =
            (erased.len() as i64, erased.iter_mut().map(Row::only::<i64>).sum::<Result<i64>>()?);
        let less = match name {
            // Those of a store itself are notes, which count for nothing.
            "records" if lineage.len() == 3 => {
                Counts { keys: -count, bytes: -bytes, tombstones: 0 }
            }
            "tombstones" => Counts { tombstones: -count, ..Counts::default() },
            _ => Counts::default(),
        };
        for &id in lineage.iter().filter(|_| less != Counts::default()) {
            self.add_to_counters(id, less).await?;
        }
        let last = erased.into_iter().filter_map(|row| row.into_cells().pop()).max();
        Ok((count * ROWS_PER_PIECE / piece, last.filter(|_| count >= piece)))
    }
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
            for table in SCOPED {
                let mut next = Some(table.start());
                while let Some(after) = next {
                    if rows >= ROWS_PER_PIECE {
                        locked.commit_and_give_way().await?;
                        (locked, rows) = (self.lock(tenant).await?, 0);
                    }
                    let erased = locked.erase_piece(&lineage, table, &after).await?;
                    (rows, next) = (rows + erased.0 + STATEMENT_ROWS, erased.1);
                }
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
    pub(in crate::backend) async fn try_to_empty_sqlite_log(&self) -> Result<bool> {
        let started = Instant::now();
        while started.elapsed() < READERS_TIMEOUT {
            let mut writer = self.writer(OPERATOR_TIMEOUT).await?;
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
