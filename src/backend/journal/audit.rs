//! The journal as an audit trail.
//!
//! Rows are in the order of their positions, which the primary key gives and no clock can upset. An
//! action on the whole tenant has a position in no store, so it notes how far each store had come.

use crate::backend::driver::{Connection, Row, params, unreadable};
use crate::model::{Millis, Result, ScopeId, access::TENANT_SCOPE};
use serde::Serialize;
use serde_json::{Value, json};
use std::{cmp::Reverse, collections::HashMap, iter};
use utoipa::ToSchema;
use uuid::Uuid;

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

/// A row, with what puts it in order.
struct Filed {
    row: AuditRow,
    position: i64,
    /// For an action on the whole tenant, the newest position that the audited store had then.
    /// Absent if the row is from before schema version 7.
    store_head: Option<i64>,
}

impl Filed {
    /// Whether this action on the whole tenant came after a row of the store.
    fn follows(&self, other: &Self) -> bool {
        self.store_head.map_or(self.row.at > other.row.at, |head| head >= other.position)
    }

    fn read(row: &mut Row, store: Option<ScopeId>) -> Result<Self> {
        let head_in = |heads: String| {
            let heads: HashMap<ScopeId, i64> = serde_json::from_str(&heads).map_err(unreadable)?;
            Ok(store.and_then(|store| heads.get(&store).copied()).unwrap_or(0))
        };
        let store_head = row.get::<Option<String>>("store_heads")?.map(head_in);
        let detail = row.get::<Option<String>>("detail")?;
        Ok(Self {
            position: row.get("position")?,
            store_head: Option::<Result<_>>::transpose(store_head)?,
            row: AuditRow {
                at: row.get("at")?,
                action: row.get("action")?,
                actor_kind: row.get("actor_kind")?,
                actor_id: row.get("actor_id")?,
                install_id: row.get("install_id")?,
                namespace: row.get("namespace")?,
                key: row.get("key")?,
                revision: row.get("revision")?,
                detail: detail.and_then(|text| serde_json::from_str(&text).ok()),
            },
        })
    }
}

/// One scope's newest rows after a position, as far as they match a filter.
const NEWEST: &str = "SELECT position, at, action, actor_kind, actor_id, install_id, namespace, key, \
     revision, detail, store_heads FROM alga.journal WHERE tenant_id = $1 AND scope_id = $2 \
     AND position > $3 AND action <> 'bookkeeping' AND ($4 IS NULL OR namespace = $4) AND ($5 IS NULL OR key = $5) \
     AND ($6 IS NULL OR at >= $6) AND ($7 IS NULL OR at < $7) ORDER BY position DESC LIMIT $8";

impl Connection {
    /// The newest matching rows, oldest first: a store's own and the tenant's, or the tenant's alone.
    pub async fn audit(
        &mut self,
        tenant: Uuid,
        store: Option<ScopeId>,
        filter: &AuditFilter,
    ) -> Result<Vec<AuditRow>> {
        let AuditFilter { namespace, key, since, until, limit } = filter;
        let newest = |scope: ScopeId, after: i64, is_namespace: bool| {
            // A mutation does not name its namespace, since it is filed under that.
            let namespace = namespace.as_deref().filter(|_| !is_namespace);
            params![tenant, scope, after, namespace, key, *since, *until, *limit]
        };
        let (limit, read) = (*limit as usize, |row: &mut Row| Filed::read(row, store));
        let mut scopes = Vec::new();
        if let Some(store) = store {
            let all = self.namespaces(tenant, store).await?.into_iter();
            let wanted = all.filter(|it| namespace.is_none() || it.name == *namespace);
            scopes.extend(wanted.map(|it| (it.id, it.name)).chain([(store, None)]));
        }
        let mut own = Vec::<Filed>::new();
        for (scope, name) in scopes {
            let after = own.last().filter(|_| own.len() == limit).map_or(0, |it| it.position);
            for mut filed in self.all(NEWEST, &newest(scope, after, name.is_some()), read).await? {
                filed.row.namespace = name.clone().or(filed.row.namespace);
                own.push(filed);
            }
            own.sort_by_key(|it| Reverse(it.position));
            own.truncate(limit);
        }
        let shared = self.all(NEWEST, &newest(TENANT_SCOPE, 0, false), read).await?;
        let (mut own, mut shared) = (own.into_iter().peekable(), shared.into_iter().peekable());
        let merged = iter::from_fn(|| {
            let action = shared.next_if(|action| own.peek().is_none_or(|it| action.follows(it)));
            action.or_else(|| own.next())
        });
        let mut rows: Vec<_> = merged.take(limit).map(|it| it.row).collect();
        rows.reverse();
        Ok(rows)
    }

    /// The newest position of each of a tenant's stores, as JSON. This is a stored format.
    pub(super) async fn store_heads(&mut self, tenant: Uuid) -> Result<String> {
        let sql = "SELECT scope_id, head FROM alga.scopes WHERE tenant_id = $1 AND parent_id = $2";
        let read = |row: &mut Row| Ok((row.get("scope_id")?, row.get("head")?));
        let heads = self.all(sql, &params![tenant, TENANT_SCOPE], read).await?;
        Ok(json!(HashMap::<ScopeId, i64>::from_iter(heads)).to_string())
    }
}
