//! The journal, read as a change feed and as an audit trail.

use super::{
    driver::{Connection, Row, params},
    locked::Locked,
};
use crate::model::{
    Actor, Error, Millis, Readable, Result, ScopeId, StoreRef, access::TENANT_SCOPE,
};
use serde::Serialize;
use serde_json::Value;
use std::ops::RangeInclusive;
use uuid::Uuid;

pub struct Change {
    pub position: i64,
    pub action: String,
    pub key: String,
    pub revision: u64,
    pub at: Millis,
}

/// Something an operator did, other than changing a record.
#[derive(Default)]
pub struct OperatorAction<'a> {
    pub action: &'a str,
    /// Absent for an action on the whole tenant.
    pub store: Option<StoreRef>,
    pub namespace: Option<&'a str>,
    pub key: Option<&'a str>,
    pub detail: Option<Value>,
}

#[derive(Default)]
pub struct AuditFilter {
    pub namespace: Option<String>,
    pub key: Option<String>,
    pub since: Option<Millis>,
    pub until: Option<Millis>,
    pub limit: i64,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AuditRow {
    pub at: Millis,
    pub action: String,
    pub actor_kind: String,
    pub actor_id: String,
    pub install_id: Option<Uuid>,
    pub namespace: Option<String>,
    pub key: Option<String>,
    pub revision: Option<i64>,
    pub detail: Option<Value>,
}

impl Connection {
    /// The positions after which the namespace's feed is complete.
    pub async fn kept_positions(&mut self, space: &Readable) -> Result<RangeInclusive<i64>> {
        let sql = "SELECT max(CASE WHEN scope_id = $2 THEN trimmed END) AS trimmed, max(head) AS head FROM alga.scopes \
                   WHERE tenant_id = $1 AND scope_id IN ($2, $3)";
        let params = params![space.store.tenant, space.scope, space.store.scope];
        let ends = self
            .one(sql, &params, |row| Ok(row.get::<Option<i64>>("trimmed")?.zip(row.get("head")?)))
            .await?;
        ends.map(|(trimmed, head)| trimmed..=head)
            .ok_or_else(|| Error::not_found("the install has been purged"))
    }

    pub async fn changes(
        &mut self,
        space: &Readable,
        after: i64,
        limit: u64,
    ) -> Result<Vec<Change>> {
        let sql = "SELECT position, action, key, revision, at FROM alga.journal \
                   WHERE tenant_id = $1 AND scope_id = $2 AND position > $3 ORDER BY position LIMIT $4";
        self.all(sql, &params![space.store.tenant, space.scope, after, limit], |row| {
            Ok(Change {
                position: row.get("position")?,
                action: row.get("action")?,
                key: row.get("key")?,
                revision: row.get("revision")?,
                at: row.get("at")?,
            })
        })
        .await
    }

    /// Whether an import into the store was journalled after a position.
    pub async fn imported_after(&mut self, store: StoreRef, position: i64) -> Result<bool> {
        let sql = "SELECT 1 FROM alga.journal WHERE tenant_id = $1 AND scope_id = $2 AND position > $3 AND action = 'import'";
        self.exists(sql, &params![store.tenant, store.scope, position]).await
    }

    /// The newest matching rows, oldest first: a store's own and the tenant's, or the tenant's alone.
    pub async fn audit(
        &mut self,
        tenant: Uuid,
        store: Option<ScopeId>,
        filter: &AuditFilter,
    ) -> Result<Vec<AuditRow>> {
        let namespaces = match store {
            Some(store) => self.namespaces(tenant, store).await?,
            None => Vec::new(),
        };
        let scopes: Vec<_> =
            namespaces.iter().map(|it| it.id).chain(store).chain([TENANT_SCOPE]).collect();
        let named = namespaces.iter().find(|it| it.name == filter.namespace).map(|it| it.id);
        let sql = "SELECT scope_id, at, action, actor_kind, actor_id, install_id, namespace, key, revision, detail \
                   FROM alga.journal WHERE tenant_id = $1 AND scope_id = ANY($2) \
                   AND ($3 IS NULL OR namespace = $3 OR scope_id = $4) AND ($5 IS NULL OR key = $5) \
                   AND ($6 IS NULL OR at >= $6) AND ($7 IS NULL OR at < $7) \
                   ORDER BY at DESC, scope_id = 0, position DESC LIMIT $8";
        let AuditFilter { namespace, key, since, until, limit } = filter;
        let params = params![tenant, &scopes[..], namespace, named, key, *since, *until, *limit];
        let mut rows = self
            .all(sql, &params, |row| {
                let scope: ScopeId = row.get("scope_id")?;
                let filed_under =
                    namespaces.iter().find(|it| it.id == scope).and_then(|it| it.name.clone());
                Ok(AuditRow {
                    at: row.get("at")?,
                    action: row.get("action")?,
                    actor_kind: row.get("actor_kind")?,
                    actor_id: row.get("actor_id")?,
                    install_id: row.get("install_id")?,
                    namespace: row.get::<Option<String>>("namespace")?.or(filed_under),
                    key: row.get("key")?,
                    revision: row.get("revision")?,
                    detail: row
                        .get::<Option<String>>("detail")?
                        .and_then(|text| serde_json::from_str(&text).ok()),
                })
            })
            .await?;
        rows.reverse();
        Ok(rows)
    }
}

impl Locked {
    pub async fn record(&mut self, actor: &Actor, what: OperatorAction<'_>) -> Result<()> {
        let (tenant, scope) = (self.tenant, what.store.map_or(TENANT_SCOPE, |store| store.scope));
        let sql = "UPDATE alga.scopes SET head = head + 1 WHERE tenant_id = $1 AND scope_id = $2 RETURNING head";
        let position: Option<i64> = self.first(sql, &params![tenant, scope], Row::only).await?;
        let position =
            position.ok_or_else(|| Error::not_found("the tenant or install has been deleted"))?;
        let sql = "INSERT INTO alga.journal (tenant_id, scope_id, position, at, install_id, by_operator, \
                   action, namespace, key, actor_kind, actor_id, detail) \
                   VALUES ($1, $2, $3, $4, $5, true, $6, $7, $8, $9, $10, $11)";
        let (now, install) = (self.now().await?, what.store.map(|store| store.install));
        let detail = what.detail.map(|detail| detail.to_string());
        let params = params![
            tenant,
            scope,
            position,
            now,
            install,
            what.action,
            what.namespace,
            what.key,
            actor.kind.as_str(),
            &*actor.id,
            &detail,
        ];
        self.run(sql, &params).await
    }

    /// Drops a store's mutations up to a position.
    pub(super) async fn trim_store_journal(&mut self, store: ScopeId, through: i64) -> Result<()> {
        let tenant = self.tenant;
        for namespace in self.namespaces(tenant, store).await? {
            self.trim_journal(namespace.id, namespace.trimmed, through).await?;
        }
        self.mark_trimmed(store, through).await
    }

    /// Operators' rows stay for the audit; the feed never reads below the mark, so it has no gaps.
    pub(super) async fn trim_journal(
        &mut self,
        namespace: ScopeId,
        after: i64,
        through: i64,
    ) -> Result<()> {
        let range = "alga.journal WHERE tenant_id = $1 AND scope_id = $2 AND position > $3 AND position <= $4";
        let params = params![self.tenant, namespace, after, through];
        // Marking the last row that existed keeps a quiet namespace's tokens valid.
        let last =
            self.one(&format!("SELECT max(position) FROM {range}"), &params, Row::only).await?;
        let Some(last) = last else {
            return Ok(());
        };
        self.run(&format!("DELETE FROM {range} AND NOT by_operator"), &params).await?;
        self.mark_trimmed(namespace, last).await
    }

    async fn mark_trimmed(&mut self, scope: ScopeId, through: i64) -> Result<()> {
        let sql = "UPDATE alga.scopes SET trimmed = $3 WHERE tenant_id = $1 AND scope_id = $2";
        let params = params![self.tenant, scope, through];
        self.run(sql, &params).await
    }
}
