//! The tree of counters and limits: tenant, stores, namespaces.

use super::driver::{Connection, Param, Row, from_row, params, unreadable};
use super::locked::{Locked, random_id, read_placement};
use crate::model::access::{TENANT_SCOPE, first_use::namespace_id};
use crate::model::limits::{
    DEFAULT_INSTALL_BYTES, DEFAULT_JOURNAL_ROWS, DEFAULT_NAMESPACE_KEYS, DEFAULT_TENANT_BYTES,
};
use crate::model::{Error, Result, Scope, ScopeId, StoreRef, index::StoredIndex};
use crate::model::{jobs::JOBS, limits::DEFAULT_JOB_RECORDS};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

pub(super) const SCOPE_COLUMNS: &str = "scope_id, parent_id, name, install_id, edition, version, keys, bytes, \
     tombstones, hashed, floor, max_keys, max_bytes, max_journal_rows, head, exempt, trimmed_to, has_masks, \
     indexes, placement, wake_at";

/// Limits to set; those that are absent stay as they are.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Limits {
    /// Keys in each namespace; the narrowest setting applies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_keys: Option<i64>,
    /// Bytes of keys, values, metadata and index entries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bytes: Option<i64>,
    /// Mutations that an install's change feed and audit trail keep.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_journal_rows: Option<i64>,
}

impl From<&Scope> for Limits {
    fn from(&Scope { max_keys, max_bytes, max_journal_rows, .. }: &Scope) -> Self {
        Self { max_keys, max_bytes, max_journal_rows }
    }
}

/// What a scope counts, or a change to that.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Counts {
    pub keys: i64,
    pub bytes: i64,
    pub tombstones: i64,
}

pub(super) fn read_scope(row: &mut Row) -> Result<Scope> {
    let indexes = row.get::<Option<String>>("indexes")?.map(|text| serde_json::from_str(&text));
    Ok(from_row! { row => Scope {
        id: row.get("scope_id")?, parent: row.get("parent_id")?, name,
        install: row.get("install_id")?, edition, version, placement: read_placement(row)?, keys,
        bytes, tombstones, hashed, floor, max_keys, max_bytes, max_journal_rows, head, exempt,
        trimmed: row.get("trimmed_to")?, has_masks, wake_at,
        indexes: indexes.transpose().map_err(unreadable)?.unwrap_or_default(),
    }})
}

impl Connection {
    /// The tenant's scopes that meet a condition. The tenant is the first parameter.
    async fn scopes_where(&mut self, condition: &str, params: &[Param<'_>]) -> Result<Vec<Scope>> {
        let sql =
            format!("SELECT {SCOPE_COLUMNS} FROM alga.scopes WHERE tenant_id = $1 {condition}");
        self.all(&sql, params, read_scope).await
    }

    pub async fn scope(&mut self, tenant: Uuid, id: ScopeId) -> Result<Option<Scope>> {
        Ok(self.scopes_where("AND scope_id = $2", &params![tenant, id]).await?.pop())
    }

    pub(super) async fn all_scopes(&mut self, tenant: Uuid) -> Result<Vec<Scope>> {
        self.scopes_where("", &params![tenant]).await
    }

    /// The tenant's namespaces that list any index.
    pub(super) async fn indexed_namespaces(&mut self, tenant: Uuid) -> Result<Vec<Scope>> {
        self.scopes_where("AND indexes IS NOT NULL", &params![tenant]).await
    }

    /// A store's namespaces, by name.
    pub async fn namespaces(&mut self, tenant: Uuid, store: ScopeId) -> Result<Vec<Scope>> {
        self.scopes_where("AND parent_id = $2 ORDER BY name", &params![tenant, store]).await
    }
}

/// Stores get random ids, and namespaces ones that follow from those. So none is reused, and a
/// cursor from one store means nothing in another.
impl Locked {
    async fn add_scope(&mut self, scope: Scope) -> Result<ScopeId> {
        let sql = "INSERT INTO alga.scopes (tenant_id, scope_id, parent_id, name, install_id, max_keys, \
                   max_bytes, max_journal_rows, head, version, keys, bytes, trimmed_to, has_masks) \
                   VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, 0, 0, 0, false)";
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
            head,
            scope.version
        ];
        self.run(sql, &params).await?;
        Ok(id)
    }

    pub(super) async fn add_tenant_scope(&mut self) -> Result<()> {
        // A deleted tenant of the same id has left its operators' actions behind.
        let sql = "SELECT coalesce(max(position), 0) FROM alga.journal WHERE tenant_id = $1 AND scope_id = 0";
        let params = params![self.tenant];
        let head = self.one(sql, &params, Row::only).await?;
        let (max_keys, max_bytes) = (Some(DEFAULT_NAMESPACE_KEYS), Some(DEFAULT_TENANT_BYTES));
        let version = random_id();
        self.add_scope(Scope { max_keys, max_bytes, head, version, ..Scope::default() })
            .await
            .map(drop)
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
        for name in names {
            let (id, name) = (namespace_id(store.scope, name), Some((*name).to_owned()));
            if !existing.iter().any(|scope| scope.name == name) {
                let parent = Some(store.scope);
                let max_keys = (name.as_deref() == Some(JOBS)).then_some(DEFAULT_JOB_RECORDS);
                self.add_scope(Scope { id, parent, name, max_keys, ..Scope::default() }).await?;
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

    /// Replaces a namespace's list of indexes.
    pub async fn set_indexes(&mut self, namespace: &Scope, indexes: &[StoredIndex]) -> Result<()> {
        if *namespace.indexes == *indexes {
            return Ok(());
        }
        let same_ready = namespace.ready_indexes().eq(indexes.iter().filter(|it| it.is_ready()));
        let version = if same_ready { namespace.version } else { random_id() };
        let text = (!indexes.is_empty()).then(|| serde_json::json!(indexes).to_string());
        let sql = "UPDATE alga.scopes SET indexes = $3, version = $4 WHERE tenant_id = $1 AND scope_id = $2";
        let params = params![self.tenant, namespace.id, &text, version];
        self.run(sql, &params).await
    }

    /// Adds to the usage of a namespace, and so to that of its store and tenant.
    pub async fn add_bytes(&mut self, namespace: &Scope, bytes: i64) -> Result<()> {
        for id in [namespace.id, TENANT_SCOPE].into_iter().chain(namespace.parent) {
            self.add_to_counters(id, Counts { bytes, ..Counts::default() }).await?;
        }
        Ok(())
    }

    pub(super) async fn add_to_counters(&mut self, scope: ScopeId, more: Counts) -> Result<()> {
        let sql = "UPDATE alga.scopes SET keys = keys + $3, bytes = bytes + $4, tombstones = tombstones + $5 \
                   WHERE tenant_id = $1 AND scope_id = $2";
        let params = params![self.tenant, scope, more.keys, more.bytes, more.tombstones];
        self.run(sql, &params).await
    }

    pub(super) async fn add_hashed(&mut self, store: ScopeId, more: i64) -> Result<()> {
        let sql =
            "UPDATE alga.scopes SET hashed = hashed + $3 WHERE tenant_id = $1 AND scope_id = $2";
        let params = params![self.tenant, store, more];
        self.run(sql, &params).await
    }

    /// Makes the store take writes from this edition of `store.install` alone.
    pub async fn hand_over(&mut self, store: StoreRef, edition: Uuid) -> Result<()> {
        let sql = "UPDATE alga.scopes SET install_id = $3, edition = $4 WHERE tenant_id = $1 AND scope_id = $2";
        self.run(sql, &params![store.tenant, store.scope, store.install, edition]).await
    }

    /// Makes the store's new keys start above a revision, unless they do already.
    pub async fn raise_floor(&mut self, store: StoreRef, floor: u64) -> Result<()> {
        let sql = "UPDATE alga.scopes SET floor = $3 WHERE tenant_id = $1 AND scope_id = $2 AND floor < $3";
        self.run(sql, &params![store.tenant, store.scope, floor]).await
    }
}
