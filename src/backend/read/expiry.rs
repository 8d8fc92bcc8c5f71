//! Finding the records that have expired and are still stored, and so still counted.

use super::{entries::ENTRY_SIZE, records::SIZE};
use crate::backend::driver::{Connection, Pools, Row, Statement, params};
use crate::model::{Millis, Result, Scope, ScopeId, access::TENANT_SCOPE};
use uuid::Uuid;

/// One namespace's expired records, in an order that only the index of expiries gives cheaply.
const EXPIRED: &str = "FROM alga.records r WHERE r.tenant_id = $1 AND r.scope_id = s.scope_id \
                       AND r.expires_at <= {now} ORDER BY r.expires_at";

/// The namespaces that a scope covers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Under {
    Tenant,
    Store(ScopeId),
    Namespace(ScopeId),
}

impl Under {
    pub(in crate::backend) fn of(scope: &Scope) -> Self {
        match scope.parent {
            None => Self::Tenant,
            Some(TENANT_SCOPE) => Self::Store(scope.id),
            Some(_) => Self::Namespace(scope.id),
        }
    }

    /// A condition on `alga.scopes s`, and its `$2`.
    fn condition(self) -> (&'static str, ScopeId) {
        match self {
            Self::Tenant => ("s.tenant_id = $1 AND s.parent_id > $2", TENANT_SCOPE),
            Self::Store(id) => ("s.tenant_id = $1 AND s.parent_id = $2", id),
            Self::Namespace(id) => ("s.tenant_id = $1 AND s.scope_id = $2", id),
        }
    }

    /// A query for some namespaces with a record that had expired by `cutoff`, and for their stores.
    pub(in crate::backend) fn with_expired(
        self,
        tenant: Uuid,
        cutoff: Millis,
    ) -> Statement<'static> {
        let (under, id) = self.condition();
        let sql = format!(
            "SELECT s.scope_id, s.parent_id FROM alga.scopes s \
             WHERE {under} AND (SELECT r.expires_at {EXPIRED} LIMIT 1) <= $3 LIMIT 16"
        );
        Statement::new(sql, params![tenant, id, cutoff])
    }
}

impl Connection {
    /// Some namespaces that have expired records, each after its store.
    pub(in crate::backend) async fn with_expired(
        &mut self,
        tenant: Uuid,
        under: Under,
    ) -> Result<Vec<(ScopeId, ScopeId)>> {
        let found = self.send(&[under.with_expired(tenant, Millis(i64::MAX))]).await?;
        found
            .into_iter()
            .flatten()
            .map(|mut row| Ok((row.get("parent_id")?, row.get("scope_id")?)))
            .collect()
    }

    pub(in crate::backend) async fn expired_keys(
        &mut self,
        tenant: Uuid,
        namespace: ScopeId,
        most: i64,
    ) -> Result<Vec<String>> {
        let sql = format!("SELECT key {} LIMIT $3", EXPIRED.replace("s.scope_id", "$2"));
        self.all(&sql, &params![tenant, namespace, most], Row::only).await
    }

    /// The bytes that a namespace's expired records have in its indexes.
    async fn expired_entry_bytes(&mut self, tenant: Uuid, namespace: ScopeId) -> Result<i64> {
        let sql = format!(
            "SELECT CAST(coalesce(sum(size), 0) AS bigint) FROM (SELECT ( \
                 SELECT sum({ENTRY_SIZE}) FROM alga.entries e \
                 WHERE e.tenant_id = $1 AND e.scope_id = $2 AND e.key = r.key AND e.index_id = $3 \
             ) AS size {}) expired",
            EXPIRED.replace("s.scope_id", "$2")
        );
        let mut bytes = 0;
        for index in self.scope(tenant, namespace).await?.unwrap_or_default().ready_indexes() {
            bytes +=
                self.one(&sql, &params![tenant, namespace, index.id], Row::only::<i64>).await?;
        }
        Ok(bytes)
    }
}

impl Pools {
    /// The tenant's scope, and then a store and its namespaces if one is named. The counters of the
    /// store and its namespaces, or else of the tenant, leave out what has expired by the time given.
    pub async fn usage(
        &self,
        tenant: Uuid,
        store: Option<ScopeId>,
    ) -> Result<(Vec<Scope>, Millis)> {
        let mut connection = self.snapshot_for(tenant).await?;
        let mut scopes = Vec::from_iter(connection.scope(tenant, TENANT_SCOPE).await?);
        if let Some(store) = store {
            scopes.extend(connection.scope(tenant, store).await?);
            scopes.extend(connection.namespaces(tenant, store).await?);
        }
        let (under, id) = store.map_or(Under::Tenant, Under::Store).condition();
        let total = |what: &str| {
            format!(
                "(SELECT CAST(coalesce(sum(size), 0) AS bigint) FROM (SELECT {what} AS size {EXPIRED}) expired)"
            )
        };
        let sql = format!(
            "SELECT s.scope_id, {} AS keys, {} AS bytes FROM alga.scopes s WHERE {under}",
            total("1"),
            total(SIZE)
        );
        for row in &mut connection.rows(&sql, &params![tenant, id]).await? {
            let (namespace, keys, mut bytes): (ScopeId, i64, i64) =
                (row.get("scope_id")?, row.get("keys")?, row.get("bytes")?);
            if keys > 0 {
                bytes += connection.expired_entry_bytes(tenant, namespace).await?;
            }
            for scope in scopes.iter_mut().filter(|it| [id, namespace].contains(&it.id)) {
                scope.keys -= keys;
                scope.bytes -= bytes;
            }
        }
        let now = connection.now().await?;
        connection.commit().await.map(|()| (scopes, now))
    }
}
