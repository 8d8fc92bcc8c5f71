//! The journal, read as a change feed and as an audit trail.

use super::{
    driver::{Connection, Row, params},
    locked::Locked,
};
use crate::model::{
    Actor, Error, Millis, Readable, Result, Scope, ScopeId, StoreRef, access::TENANT_SCOPE,
};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use uuid::Uuid;

/// A place in a namespace's journal: just after one row.
#[derive(Clone, Copy, PartialEq)]
pub struct Place {
    pub position: i64,
    /// Random, so a restored database that reaches the same position has another.
    pub stamp: i64,
}

/// The part of a namespace's journal in which the feed is complete.
pub struct Kept {
    pub start: Place,
    /// The store's newest position, which may be another namespace's.
    pub head: i64,
}

fn read_place(row: &mut Row) -> Result<Place> {
    Ok(Place { position: row.get("position")?, stamp: row.get("stamp")? })
}

/// A journal row as the change feed reads it.
pub struct Change {
    pub place: Place,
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

/// Which rows of the audit trail to read. `since` is inclusive, and `until` exclusive.
#[derive(Default)]
pub struct AuditFilter {
    pub namespace: Option<String>,
    pub key: Option<String>,
    pub since: Option<Millis>,
    pub until: Option<Millis>,
    pub limit: i64,
}

/// One mutation or one operator's action. It never holds a value.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AuditRow {
    /// When it was done.
    pub at: Millis,
    /// Such as `put` or `quota.set`.
    pub action: String,
    /// Such as `guest`, `cli` or `admin`.
    pub actor_kind: String,
    /// A request's id, a token's id or a name.
    pub actor_id: String,
    /// Absent for an action on the whole tenant.
    pub install_id: Option<Uuid>,
    /// The namespace, if it was about one.
    pub namespace: Option<String>,
    /// The key, if it was about one.
    pub key: Option<String>,
    /// The revision that a mutation made.
    pub revision: Option<i64>,
    /// An object whose fields depend on the action.
    #[schema(value_type = Option<Object>)]
    pub detail: Option<Value>,
}

impl Connection {
    pub async fn kept(&mut self, space: &Readable) -> Result<Kept> {
        let sql = "SELECT trimmed_to AS position, trimmed_stamp AS stamp, \
                   (SELECT head FROM alga.scopes WHERE tenant_id = $1 AND scope_id = $3) AS head \
                   FROM alga.scopes WHERE tenant_id = $1 AND scope_id = $2";
        let params = params![space.store.tenant, space.scope, space.store.scope];
        let read = |row: &mut Row| Ok(Kept { start: read_place(row)?, head: row.get("head")? });
        if let Some(kept) = self.first(sql, &params, read).await? {
            return Ok(kept);
        }
        // A namespace that is not open yet has all of its changes to come.
        let store = self.scope(space.store.tenant, space.store.scope).await?;
        let store = store.filter(|store| store.install.is_some());
        let kept = store.map(|it| Kept { start: Place { position: 0, stamp: 0 }, head: it.head });
        kept.ok_or_else(|| Error::not_found("the install has been purged"))
    }

    /// The last place in the feed that is at or before a position.
    pub async fn place_at(
        &mut self,
        space: &Readable,
        kept: &Kept,
        position: i64,
    ) -> Result<Place> {
        let sql = "SELECT position, stamp FROM alga.journal WHERE tenant_id = $1 AND scope_id = $2 \
                   AND position > $3 AND position <= $4 ORDER BY position DESC LIMIT 1";
        let params = params![space.store.tenant, space.scope, kept.start.position, position];
        Ok(self.first(sql, &params, read_place).await?.unwrap_or(kept.start))
    }

    pub async fn changes(
        &mut self,
        space: &Readable,
        after: i64,
        limit: u64,
    ) -> Result<Vec<Change>> {
        let sql = "SELECT position, stamp, action, key, revision, at FROM alga.journal \
                   WHERE tenant_id = $1 AND scope_id = $2 AND position > $3 ORDER BY position LIMIT $4";
        self.all(sql, &params![space.store.tenant, space.scope, after, limit], |row| {
            Ok(Change {
                place: read_place(row)?,
                action: row.get("action")?,
                key: row.get("key")?,
                revision: row.get("revision")?,
                at: row.get("at")?,
            })
        })
        .await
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
    /// Journals an operator's action.
    pub async fn journal(&mut self, actor: &Actor, what: OperatorAction<'_>) -> Result<()> {
        let (tenant, scope) = (self.tenant, what.store.map_or(TENANT_SCOPE, |store| store.scope));
        let sql = "UPDATE alga.scopes SET head = head + 1, exempt = exempt + 1 \
                   WHERE tenant_id = $1 AND scope_id = $2 RETURNING head";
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

    /// Drops those of a namespace's `most` oldest mutations that are from before `cutoff`.
    pub(super) async fn trim_aged(
        &mut self,
        namespace: ScopeId,
        cutoff: Millis,
        most: i64,
    ) -> Result<()> {
        let tenant = self.tenant;
        let Some(Scope { trimmed, .. }) = self.scope(tenant, namespace).await? else {
            return Ok(());
        };
        let rows = "alga.journal WHERE tenant_id = $1 AND scope_id = $2 AND position > $3";
        let sql = format!(
            "SELECT position, stamp FROM (SELECT position, stamp, at FROM {rows} ORDER BY position LIMIT $4) oldest \
             WHERE at < $5 ORDER BY position DESC LIMIT 1"
        );
        let params = params![tenant, namespace, trimmed, most, cutoff];
        let Some(mark) = self.first(&sql, &params, read_place).await? else { return Ok(()) };
        let sql = format!("DELETE FROM {rows} AND position <= $4 AND NOT by_operator");
        self.run(&sql, &params![tenant, namespace, trimmed, mark.position]).await?;
        let sql = "UPDATE alga.scopes SET trimmed_to = $3, trimmed_stamp = $4 \
                   WHERE tenant_id = $1 AND scope_id = $2";
        self.run(sql, &params![tenant, namespace, mark.position, mark.stamp]).await
    }
}
