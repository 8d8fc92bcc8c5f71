//! The journal, read as a change feed and as an audit trail.

mod audit;
pub mod destinations;
pub mod provenance;
mod watcher;

pub use audit::{AuditFilter, AuditRow};
pub use watcher::Watcher;

use super::driver::{Connection, Row, from_row, params};
use super::locked::Locked;
use crate::model::access::TENANT_SCOPE;
use crate::model::{Actor, Error, Millis, Readable, Result, Scope, ScopeId, StoreRef};
use serde_json::Value;

/// A place in a namespace's journal: just after one row.
#[derive(Clone, Copy, Default, PartialEq)]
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
pub struct OperatorAction<'a> {
    action: &'a str,
    detail: Value,
    /// Absent for an action on the whole tenant.
    store: Option<StoreRef>,
    namespace: Option<&'a str>,
    key: Option<&'a str>,
}

impl<'a> OperatorAction<'a> {
    pub fn new(action: &'a str, detail: Value) -> Self {
        Self { action, detail, store: None, namespace: None, key: None }
    }

    pub fn on(self, store: impl Into<Option<StoreRef>>) -> Self {
        Self { store: store.into(), ..self }
    }

    pub fn at(self, namespace: impl Into<Option<&'a str>>, key: Option<&'a str>) -> Self {
        Self { namespace: namespace.into(), key, ..self }
    }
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
            Ok(from_row! { row => Change { place: read_place(row)?, action, key, revision, at } })
        })
        .await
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
                   action, namespace, key, actor_kind, actor_id, detail, store_heads) \
                   VALUES ($1, $2, $3, $4, $5, true, $6, $7, $8, $9, $10, $11, $12)";
        let (now, install) = (self.now().await?, what.store.map(|store| store.install));
        let detail = (!what.detail.is_null()).then(|| what.detail.to_string());
        let heads = match what.store {
            Some(_) => None,
            None => Some(self.store_heads(tenant).await?),
        };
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
            &heads,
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
        let Some(Scope { trimmed, name, .. }) = self.scope(tenant, namespace).await? else {
            return Ok(());
        };
        if name.is_none() {
            // A store has the rows of its closed namespaces, and no feed whose start must be marked.
            let rows = "alga.journal WHERE tenant_id = $1 AND scope_id = $2 AND NOT by_operator";
            let sql = format!(
                "DELETE FROM {rows} AND at < $4 AND position <= (SELECT max(position) \
                 FROM (SELECT position FROM {rows} ORDER BY position LIMIT $3) oldest)"
            );
            return self.run(&sql, &params![tenant, namespace, most, cutoff]).await;
        }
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
