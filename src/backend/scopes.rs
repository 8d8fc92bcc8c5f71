//! The tree of counters and limits: tenant, stores, namespaces.

use super::driver::{Connection, Param, Row, from_row, params, unreadable};
use super::locked::{Locked, random_id, read_placement};
use crate::model::access::{TENANT_SCOPE, first_use::namespace_id};
use crate::model::limits::{
    DEFAULT_INSTALL_BYTES, DEFAULT_JOURNAL_ROWS, DEFAULT_NAMESPACE_KEYS, DEFAULT_TENANT_BYTES,
    HISTORY_DAYS,
};
use crate::model::write::history::History;
use crate::model::{Error, Result, Scope, ScopeId, StoreRef, index::StoredIndex};
use crate::model::{jobs::JOBS, limits::DEFAULT_JOB_RECORDS};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

pub(super) const SCOPE_COLUMNS: &str = "scope_id, parent_id, name, install_id, edition, row_version, keys, bytes, \
     tombstones, hashed, floor, max_keys, max_bytes, max_journal_rows, head, exempt, trimmed_to, has_masks, \
     indexes, placement, wake_at, history_days, kept_days, history_from, history_bytes, max_history_bytes, \
     reverting_until";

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
    /// Days of history, in place of what the manifest asks for; the narrowest setting applies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history_days: Option<i64>,
    /// Bytes of an install's history.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_history_bytes: Option<i64>,
}

impl Limits {
    fn check(&self) -> Result<()> {
        let ranges = [
            ("maxKeys", self.max_keys, 0, i64::MAX),
            ("maxBytes", self.max_bytes, 0, i64::MAX),
            ("maxJournalRows", self.max_journal_rows, 1, i64::MAX),
            ("historyDays", self.history_days, 0, HISTORY_DAYS),
            ("maxHistoryBytes", self.max_history_bytes, 0, i64::MAX),
        ];
        ranges.into_iter().try_for_each(|(field, limit, least, most)| match limit {
            Some(it) if it < least => {
                Err(Error::invalid(field, format!("{field} must be at least {least}")))
            }
            Some(it) if it > most => {
                Err(Error::invalid(field, format!("{field} must be at most {most}")))
            }
            _ => Ok(()),
        })
    }
}

impl From<&Scope> for Limits {
    fn from(&Scope { max_keys, max_bytes, max_journal_rows, history, .. }: &Scope) -> Self {
        let (history_days, max_history_bytes) = (history.days, history.max_bytes);
        Self { max_keys, max_bytes, max_journal_rows, history_days, max_history_bytes }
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
    let history = from_row! { row => History {
        days: row.get("history_days")?, kept_days, from: row.get("history_from")?,
        bytes: row.get("history_bytes")?, max_bytes: row.get("max_history_bytes")?, reverting_until,
    }};
    Ok(from_row! { row => Scope {
        id: row.get("scope_id")?, parent: row.get("parent_id")?, name,
        install: row.get("install_id")?, edition, version: row.get("row_version")?, placement: read_placement(row)?, keys,
        bytes, tombstones, hashed, floor, max_keys, max_bytes, max_journal_rows, head, exempt,
        trimmed: row.get("trimmed_to")?, has_masks, wake_at, history: history,
        indexes: indexes.transpose().map_err(unreadable)?.unwrap_or_default(),
    }})
}

impl Connection {
    /// The tenant's scopes that meet a condition. The tenant is the first parameter.
    pub(super) async fn scopes_where(
        &mut self,
        condition: &str,
        params: &[Param<'_>],
    ) -> Result<Vec<Scope>> {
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
                   max_bytes, max_journal_rows, head, row_version, keys, bytes, trimmed_to, has_masks) \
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
        let mut added = Vec::new();
        for name in names {
            let (id, name) = (namespace_id(store.scope, name), Some((*name).to_owned()));
            if !existing.iter().any(|scope| scope.name == name) {
                let parent = Some(store.scope);
                let max_keys = (name.as_deref() == Some(JOBS)).then_some(DEFAULT_JOB_RECORDS);
                let scope = Scope { id, parent, name, max_keys, ..Scope::default() };
                added.push(self.add_scope(scope.clone()).await.map(|_| scope)?);
            }
        }
        self.set_kept_days(store, &added, |_| None).await
    }

    pub async fn set_limits(&mut self, scope: ScopeId, limits: Limits) -> Result<()> {
        let sql = "UPDATE alga.scopes SET max_keys = coalesce($3, max_keys), \
                   max_bytes = coalesce($4, max_bytes), max_journal_rows = coalesce($5, max_journal_rows), \
                   history_days = coalesce($6, history_days), max_history_bytes = coalesce($7, max_history_bytes) \
                   WHERE tenant_id = $1 AND scope_id = $2";
        limits.check()?;
        let Limits { max_keys, max_bytes, max_journal_rows, history_days, max_history_bytes } =
            limits;
        let params = params![
            self.tenant,
            scope,
            max_keys,
            max_bytes,
            max_journal_rows,
            history_days,
            max_history_bytes
        ];
        self.run(sql, &params).await
    }

    /// Has namespaces keep as much history as operators say, or else as `declared` does. One of which
    /// neither speaks stays as it is.
    pub async fn set_kept_days(
        &mut self,
        store: StoreRef,
        namespaces: &[Scope],
        declared: impl Fn(&str) -> Option<i64>,
    ) -> Result<()> {
        if namespaces.is_empty() {
            return Ok(());
        }
        let params = params![store.tenant, store.scope];
        let above =
            self.scopes_where("AND scope_id IN (0, $2) ORDER BY scope_id DESC", &params).await?;
        for namespace in namespaces.iter().filter(|it| !it.is_own()) {
            let set = std::iter::once(namespace).chain(&above).find_map(|it| it.history.days);
            let declared = namespace.name.as_deref().and_then(&declared);
            let Some(days) = set.or(declared).filter(|it| *it != namespace.history.kept_days)
            else {
                continue;
            };
            // One that has never held a record lacks no change. One that opens on first use may have been closed.
            let was_closed = declared.is_none() && above.iter().any(|it| it.floor > 0);
            let begins = !namespace.history.is_kept()
                && (namespace.keys + namespace.tombstones > 0 || was_closed);
            let from = if begins { ", history_from = {now}" } else { "" };
            let sql = format!(
                "UPDATE alga.scopes SET kept_days = $3{from} WHERE tenant_id = $1 AND scope_id = $2"
            );
            self.run(&sql, &params![store.tenant, namespace.id, days]).await?;
        }
        Ok(())
    }

    /// Replaces a namespace's list of indexes.
    pub async fn set_indexes(&mut self, namespace: &Scope, indexes: &[StoredIndex]) -> Result<()> {
        if *namespace.indexes == *indexes {
            return Ok(());
        }
        let same_ready = namespace.ready_indexes().eq(indexes.iter().filter(|it| it.is_ready()));
        let version = if same_ready { namespace.version } else { random_id() };
        let text = (!indexes.is_empty()).then(|| serde_json::json!(indexes).to_string());
        let sql = "UPDATE alga.scopes SET indexes = $3, row_version = $4 WHERE tenant_id = $1 AND scope_id = $2";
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
