//! The imports that are under way, and what each has staged: texts, by key.

use crate::backend::driver::{Connection, Row, Statement, listed, params, unreadable};
use crate::backend::locked::{Locked, random_id};
use crate::model::{Millis, Result, ScopeId};
use serde::Deserialize;
use std::collections::BTreeMap;
use uuid::Uuid;

/// A condition that leaves out the tenants which an import has not finished creating.
pub(super) const IS_WHOLE: &str =
    "tenant_id NOT IN (SELECT tenant_id FROM alga.imports WHERE store_id = 0)";
const IMPORTS: &str =
    "SELECT import_id, tenant_id, store_id, phase, touched_at, progress FROM alga.imports";

/// How far an import has come.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ImportPhase {
    /// Nobody sees any of it, and only the process that began it can go on.
    Reading,
    /// It has passed every check, and whoever finds it applies the rest.
    Committed,
    /// Whoever finds it erases what is left.
    Discarded,
}

#[derive(Clone, PartialEq)]
pub struct ImportRow {
    pub id: i64,
    pub tenant: Uuid,
    /// The tenant's own scope, if the import creates the tenant.
    pub store: ScopeId,
    pub phase: ImportPhase,
    pub touched_at: Millis,
    /// Once it is committed, JSON that `admin` reads and writes.
    pub progress: String,
}

fn read_import(row: &mut Row) -> Result<ImportRow> {
    Ok(ImportRow {
        id: row.get("import_id")?,
        tenant: row.get("tenant_id")?,
        store: row.get("store_id")?,
        phase: serde_json::from_value(row.get::<String>("phase")?.into()).map_err(unreadable)?,
        touched_at: row.get("touched_at")?,
        progress: row.get("progress")?,
    })
}

fn read_staged(row: &mut Row) -> Result<(String, String)> {
    Ok((row.get("key")?, row.get("value")?))
}

impl Connection {
    pub async fn imports(&mut self) -> Result<Vec<ImportRow>> {
        self.all(IMPORTS, &[], read_import).await
    }

    /// A tenant has at most one.
    pub async fn committed_import(&mut self, tenant: Uuid) -> Result<Option<ImportRow>> {
        let sql = format!("{IMPORTS} WHERE tenant_id = $1 AND phase = 'committed'");
        self.first(&sql, &params![tenant], read_import).await
    }

    /// Those of the keys that are staged, with their texts.
    pub async fn staged(&mut self, id: i64, keys: &[String]) -> Result<BTreeMap<String, String>> {
        if keys.is_empty() {
            return Ok(BTreeMap::new());
        }
        let wanted = keys.iter().map(|key| params![id, key].into()).collect();
        let select = "SELECT key, value FROM alga.staged";
        let mut found = self.look_up(select, &["import_id", "key"], wanted).await?;
        found.iter_mut().map(read_staged).collect()
    }
}

impl Locked {
    pub async fn add_import(&mut self, store: ScopeId) -> Result<i64> {
        let sql = "INSERT INTO alga.imports (import_id, tenant_id, store_id, phase, touched_at, progress) \
                   VALUES ($1, $2, $3, 'reading', {now}, '')";
        let (id, tenant) = (random_id(), self.tenant);
        self.run(sql, &params![id, tenant, store]).await.map(|()| id)
    }

    /// Shows that an import is alive, and keeps others from discarding it during this transaction.
    /// Says whether it is still reading.
    pub async fn touch_import(&mut self, id: i64) -> Result<bool> {
        let sql = "UPDATE alga.imports SET touched_at = {now} \
                   WHERE import_id = $1 AND phase = 'reading' RETURNING 1";
        self.exists(sql, &params![id]).await
    }

    /// Commits an import, or notes how far one that is committed has been applied.
    pub async fn commit_import(&mut self, id: i64, progress: &str) -> Result<()> {
        let sql = "UPDATE alga.imports SET phase = 'committed', touched_at = {now}, progress = $2 \
                   WHERE import_id = $1";
        self.run(sql, &params![id, progress]).await
    }

    /// Discards an import that is in this phase. Gives its store if it is discarded now.
    pub async fn discard_import(&mut self, id: i64, from: ImportPhase) -> Result<Option<ScopeId>> {
        let sql = "UPDATE alga.imports SET phase = 'discarded', progress = '' \
                   WHERE import_id = $1 AND (phase <> 'committed' OR $2) RETURNING store_id";
        self.first(sql, &params![id, from == ImportPhase::Committed], Row::only).await
    }

    /// Says whether it was there.
    pub async fn remove_import(&mut self, id: i64) -> Result<bool> {
        self.exists("DELETE FROM alga.imports WHERE import_id = $1 RETURNING 1", &params![id]).await
    }

    pub async fn stage(&mut self, id: i64, texts: &BTreeMap<String, String>) -> Result<()> {
        if texts.is_empty() {
            return Ok(());
        }
        let rows = texts.iter().map(|(key, text)| params![id, key, text].into()).collect();
        let (rows, params) = listed(self.is_postgres(), ["id", "key", "text"].into_iter(), rows);
        // Without the WHERE, SQLite reads the ON as that of a join.
        let sql = format!(
            "INSERT INTO alga.staged (import_id, key, value) {rows} WHERE true \
             ON CONFLICT (import_id, key) DO UPDATE SET value = excluded.value"
        );
        self.run(&sql, &params).await
    }

    /// Removes those of the keys that are staged, and gives their texts.
    pub async fn unstage(&mut self, id: i64, keys: &[String]) -> Result<Vec<String>> {
        let sql = "DELETE FROM alga.staged WHERE import_id = $1 AND key = $2 RETURNING value";
        let each = Vec::from_iter(keys.iter().map(|key| Statement::new(sql, params![id, key])));
        self.send(&each).await?.iter_mut().flatten().map(Row::only).collect()
    }

    /// Removes the first few keys that lie between two others, and gives them with their texts.
    pub async fn take_staged(
        &mut self,
        id: i64,
        (after, before): (&str, &str),
        most: usize,
    ) -> Result<BTreeMap<String, String>> {
        let rows = "alga.staged WHERE import_id = $1 AND key > $2";
        let sql = format!(
            "DELETE FROM {rows} AND key <= (SELECT max(key) FROM \
             (SELECT key FROM {rows} AND key < $3 ORDER BY key LIMIT $4) piece) RETURNING key, value"
        );
        let taken = self.all(&sql, &params![id, after, before, most as i64], read_staged).await?;
        Ok(taken.into_iter().collect())
    }
}
