//! The tree of counters and limits: tenant, stores, namespaces.

use super::{
    driver::{Connection, Pools, Row, params},
    locked::Locked,
    records::SIZE,
};
use crate::model::{
    Error, Result, ScopeId, StoreRef,
    access::TENANT_SCOPE,
    ledger::Scope,
    limits::{
        DEFAULT_INSTALL_BYTES, DEFAULT_JOURNAL_ROWS, DEFAULT_NAMESPACE_KEYS, DEFAULT_TENANT_BYTES,
    },
};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub(super) const SCOPE_COLUMNS: &str = "scope_id, parent_id, name, install_id, keys, bytes, max_keys, \
                                        max_bytes, max_journal_rows, head, exempt, trimmed_to, has_masks";

/// Limits to set; those that are absent stay as they are.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Limits {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_keys: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bytes: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_journal_rows: Option<i64>,
}

impl From<&Scope> for Limits {
    fn from(&Scope { max_keys, max_bytes, max_journal_rows, .. }: &Scope) -> Self {
        Self { max_keys, max_bytes, max_journal_rows }
    }
}

pub(super) fn read_scope(row: &mut Row) -> Result<Scope> {
    Ok(Scope {
        id: row.get("scope_id")?,
        parent: row.get("parent_id")?,
        name: row.get("name")?,
        install: row.get("install_id")?,
        keys: row.get("keys")?,
        bytes: row.get("bytes")?,
        max_keys: row.get("max_keys")?,
        max_bytes: row.get("max_bytes")?,
        max_journal_rows: row.get("max_journal_rows")?,
        head: row.get("head")?,
        exempt: row.get("exempt")?,
        trimmed: row.get("trimmed_to")?,
        has_masks: row.get("has_masks")?,
    })
}

impl Pools {
    /// Some scopes of a tenant, with counters that leave out what has expired.
    pub async fn usage(&self, tenant: Uuid, store: Option<ScopeId>) -> Result<Vec<Scope>> {
        let mut connection = self.snapshot_for(tenant).await?;
        let mut scopes = match store {
            Some(store) => connection.store_scopes(tenant, store).await?,
            None => connection.scope(tenant, TENANT_SCOPE).await?.into_iter().collect(),
        };
        let sql = format!(
            "SELECT scope_id, count(*) AS keys, CAST(sum({SIZE}) AS bigint) AS bytes FROM alga.records \
             WHERE tenant_id = $1 AND expires_at <= {{now}} GROUP BY scope_id"
        );
        for row in &mut connection.rows(&sql, &params![tenant]).await? {
            let (namespace, keys, bytes): (ScopeId, i64, i64) =
                (row.get("scope_id")?, row.get("keys")?, row.get("bytes")?);
            let parent = scopes.iter().find(|it| it.id == namespace).and_then(|it| it.parent);
            let lineage = [Some(TENANT_SCOPE), parent, Some(namespace)];
            for scope in scopes.iter_mut().filter(|it| lineage.contains(&Some(it.id))) {
                scope.keys -= keys;
                scope.bytes -= bytes;
            }
        }
        connection.commit().await?;
        Ok(scopes)
    }
}

impl Connection {
    pub async fn scope(&mut self, tenant: Uuid, id: ScopeId) -> Result<Option<Scope>> {
        let sql = format!(
            "SELECT {SCOPE_COLUMNS} FROM alga.scopes WHERE tenant_id = $1 AND scope_id = $2"
        );
        self.first(&sql, &params![tenant, id], read_scope).await
    }

    /// A store's namespaces, by name.
    pub async fn namespaces(&mut self, tenant: Uuid, store: ScopeId) -> Result<Vec<Scope>> {
        let sql = format!(
            "SELECT {SCOPE_COLUMNS} FROM alga.scopes WHERE tenant_id = $1 AND parent_id = $2 ORDER BY name"
        );
        self.all(&sql, &params![tenant, store], read_scope).await
    }

    /// The tenant, the store, then the store's namespaces.
    async fn store_scopes(&mut self, tenant: Uuid, store: ScopeId) -> Result<Vec<Scope>> {
        let sql = format!(
            "SELECT {SCOPE_COLUMNS} FROM alga.scopes WHERE tenant_id = $1 AND scope_id IN (0, $2) ORDER BY scope_id"
        );
        let mut scopes = self.all(&sql, &params![tenant, store], read_scope).await?;
        scopes.extend(self.namespaces(tenant, store).await?);
        Ok(scopes)
    }
}

/// A positive number that, for all practical purposes, has never been drawn before.
pub(super) fn random_id() -> i64 {
    let (high, low) = Uuid::new_v4().as_u64_pair();
    (((high ^ low) >> 1) as i64).max(1)
}

/// Scopes get random ids, so that none is reused and a cursor from one store means nothing in another.
impl Locked {
    async fn add_scope(&mut self, scope: Scope) -> Result<ScopeId> {
        let sql = format!(
            "INSERT INTO alga.scopes (tenant_id, {SCOPE_COLUMNS}) \
             VALUES ($1, $2, $3, $4, $5, 0, 0, $6, $7, $8, $9, 0, 0, false)"
        );
        let Scope { id, parent, install, max_keys, max_bytes, max_journal_rows, head, .. } = scope;
        let params = params![
            self.tenant,
            id,
            parent,
            &scope.name,
            install,
            max_keys,
            max_bytes,
            max_journal_rows,
            head
        ];
        self.run(&sql, &params).await?;
        Ok(id)
    }

    pub(super) async fn add_tenant_scope(&mut self) -> Result<()> {
        // A deleted tenant of the same id has left its operators' actions behind.
        let sql = "SELECT coalesce(max(position), 0) FROM alga.journal WHERE tenant_id = $1 AND scope_id = 0";
        let params = params![self.tenant];
        let head = self.one(sql, &params, Row::only).await?;
        let (max_keys, max_bytes) = (Some(DEFAULT_NAMESPACE_KEYS), Some(DEFAULT_TENANT_BYTES));
        self.add_scope(Scope { max_keys, max_bytes, head, ..Scope::default() }).await.map(drop)
    }

    pub async fn add_store(&mut self, install: Uuid) -> Result<StoreRef> {
        let scope = Scope {
            id: random_id(),
            parent: Some(TENANT_SCOPE),
            install: Some(install),
            max_bytes: Some(DEFAULT_INSTALL_BYTES),
            max_journal_rows: Some(DEFAULT_JOURNAL_ROWS),
            ..Scope::default()
        };
        Ok(StoreRef { tenant: self.tenant, install, scope: self.add_scope(scope).await? })
    }

    /// Creates those of the namespaces that the store does not have yet.
    pub async fn add_namespaces(&mut self, store: StoreRef, names: &[&str]) -> Result<()> {
        let existing = self.namespaces(store.tenant, store.scope).await?;
        for name in names.iter().map(|name| Some((*name).to_owned())) {
            if !existing.iter().any(|scope| scope.name == name) {
                let (id, parent) = (random_id(), Some(store.scope));
                self.add_scope(Scope { id, parent, name, ..Scope::default() }).await?;
            }
        }
        Ok(())
    }

    pub async fn set_limits(&mut self, scope: ScopeId, limits: Limits) -> Result<()> {
        let sql = "UPDATE alga.scopes SET max_keys = coalesce($3, max_keys), \
                   max_bytes = coalesce($4, max_bytes), max_journal_rows = coalesce($5, max_journal_rows) \
                   WHERE tenant_id = $1 AND scope_id = $2";
        let Limits { max_keys, max_bytes, max_journal_rows } = limits;
        if [max_keys, max_bytes, max_journal_rows].into_iter().flatten().any(|limit| limit < 0) {
            return Err(Error::invalid("limits", "a limit cannot be negative"));
        }
        let params = params![self.tenant, scope, max_keys, max_bytes, max_journal_rows];
        self.run(sql, &params).await
    }

    pub(super) async fn add_to_counters(
        &mut self,
        scope: ScopeId,
        keys: i64,
        bytes: i64,
    ) -> Result<()> {
        let sql = "UPDATE alga.scopes SET keys = keys + $3, bytes = bytes + $4 \
                   WHERE tenant_id = $1 AND scope_id = $2";
        let params = params![self.tenant, scope, keys, bytes];
        self.run(sql, &params).await
    }

    /// Makes `store.install` the only install that may write to the store.
    pub async fn hand_over(&mut self, store: StoreRef) -> Result<()> {
        let sql = "UPDATE alga.scopes SET install_id = $3 WHERE tenant_id = $1 AND scope_id = $2";
        self.run(sql, &params![store.tenant, store.scope, store.install]).await
    }
}
