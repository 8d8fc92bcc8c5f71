//! Opening namespaces on first use, and closing empty ones so that their rows do not pile up.

use crate::backend::driver::{Pools, Row, params};
use crate::backend::{locked::Locked, scopes::Counts};
use crate::model::access::{TENANT_SCOPE, first_use::namespace_id};
use crate::model::write::ledger::NEVER_AGES;
use crate::model::write::opening::{KEPT_OPEN, check_room};
use crate::model::{Millis, Result, Scope, ScopeId, StoreRef};
use uuid::Uuid;

/// One with more journal rows or tombstones stays open, since writers wait while they are moved. A
/// store's bounds on both keep such namespaces few.
const MOST_ROWS: i64 = 2000;

impl Locked {
    /// Opens those of the namespaces that the store lacks, or none if they would be too many.
    ///
    /// Take each name from a `Writable` of the install, which shows that it may have it. That
    /// `Writable` is good for this transaction's writes afterwards.
    pub async fn open_namespaces(&mut self, store: StoreRef, names: &[&str]) -> Result<()> {
        let existing = self.namespaces(store.tenant, store.scope).await?;
        let new = missing(&existing, names);
        check_room(existing.len(), &new)?;
        if new.is_empty() { Ok(()) } else { self.add_namespaces(store, &new).await }
    }

    async fn has_edition(&mut self, store: StoreRef, edition: Uuid) -> Result<bool> {
        let row = self.scope(store.tenant, store.scope).await?.unwrap_or_default();
        Ok(row.install == Some(store.install) && row.edition.is_none_or(|it| it == edition))
    }

    /// Closes the empty namespaces that were written longest ago, so that `names` fit.
    async fn make_room(&mut self, store: StoreRef, names: &[&str]) -> Result<()> {
        let existing = self.namespaces(store.tenant, store.scope).await?;
        let wanted = existing.len() + missing(&existing, names).len();
        // However far over it is, one call closes only a few.
        let mut excess = wanted.saturating_sub(KEPT_OPEN).min(2 * names.len());
        if excess == 0 {
            return Ok(());
        }
        // One that has never been written is about to be.
        let sql = "SELECT s.scope_id FROM alga.scopes s WHERE s.tenant_id = $1 AND s.parent_id = $2 \
                   AND s.keys = 0 ORDER BY coalesce((SELECT j.position FROM alga.journal j \
                       WHERE j.tenant_id = $1 AND j.scope_id = s.scope_id ORDER BY j.position DESC LIMIT 1 \
                   ), nullif(s.trimmed_to, 0)) NULLS LAST";
        for id in self.all(sql, &params![store.tenant, store.scope], Row::only::<ScopeId>).await? {
            if let Some(namespace) = existing.iter().find(|it| it.id == id)
                && excess > 0
                && self.may_close(store, namespace).await?
            {
                self.close(store, namespace).await?;
                excess -= 1;
            }
        }
        Ok(())
    }

    /// Whether opening it again would bring back all that hosts and operators rely on.
    async fn may_close(&mut self, store: StoreRef, namespace: &Scope) -> Result<bool> {
        let Scope { id, name, keys, tombstones, max_keys, max_bytes, indexes, .. } = namespace;
        let is_plain = name.as_ref().is_some_and(|name| namespace_id(store.scope, name) == *id)
            && (*keys, *max_keys, *max_bytes) == (0, None, None)
            && indexes.is_empty();
        let rows = "WHERE tenant_id = $1 AND scope_id = $2";
        let masked = format!("SELECT 1 FROM alga.masks {rows} LIMIT 1");
        let long = format!("SELECT 1 FROM alga.journal {rows} LIMIT 1 OFFSET {MOST_ROWS}");
        // An import that is under way counts on the namespaces that were open when it began.
        let importing = "SELECT 1 FROM alga.imports WHERE tenant_id = $1 AND store_id = $2";
        let params = params![store.tenant, *id];
        Ok(is_plain
            && *tombstones <= MOST_ROWS
            && !self.exists(importing, &params![store.tenant, store.scope]).await?
            && !self.exists(&masked, &params).await?
            && !self.exists(&long, &params).await?)
    }

    /// Its audit trail passes to the store, and its revisions to the store's floor. Its history goes.
    async fn close(&mut self, store: StoreRef, namespace: &Scope) -> Result<()> {
        self.drop_history(namespace, "true", &[]).await?;
        self.bypass_journal().await?;
        let (tenant, rows) = (store.tenant, "WHERE tenant_id = $1 AND scope_id = $2");
        let sql = format!("DELETE FROM alga.tombstones {rows} RETURNING revision, removed_at");
        let read =
            |row: &mut Row| Ok((row.get::<u64>("revision")?, row.get::<Millis>("removed_at")?));
        let (revisions, times): (Vec<_>, Vec<_>) =
            self.all(&sql, &params![tenant, namespace.id], read).await?.into_iter().unzip();
        self.add_hashed(
            store.scope,
            -(times.iter().filter(|it| **it == NEVER_AGES).count() as i64),
        )
        .await?;
        let less = Counts { tombstones: -(revisions.len() as i64), ..Counts::default() };
        for scope in [store.scope, TENANT_SCOPE] {
            self.add_to_counters(scope, less).await?;
        }
        self.raise_floor(store, revisions.into_iter().max().unwrap_or(0)).await?;
        let sql = format!("UPDATE alga.journal SET scope_id = $3, namespace = $4 {rows}");
        self.run(&sql, &params![tenant, namespace.id, store.scope, &namespace.name]).await?;
        self.run(&format!("DELETE FROM alga.scopes {rows}"), &params![tenant, namespace.id]).await
    }
}

fn missing<'a>(existing: &[Scope], names: &[&'a str]) -> Vec<&'a str> {
    let mut new = names.to_vec();
    new.retain(|name| existing.iter().all(|scope| scope.name.as_deref() != Some(*name)));
    new.sort_unstable();
    new.dedup();
    new
}

impl Pools {
    /// Opens namespaces for a storage call, unless the edition that allows them has been replaced.
    pub async fn open_namespaces(
        &self,
        store: StoreRef,
        edition: Uuid,
        names: &[&str],
    ) -> Result<()> {
        let mut locked = self.lock_briefly(store.tenant).await?;
        if locked.has_edition(store, edition).await? {
            locked.make_room(store, names).await?;
            locked.open_namespaces(store, names).await?;
        }
        // Even if this commit is in doubt, the call has written no record yet.
        locked.commit().await.map_err(|error| error.retryable(true))
    }

    /// Closes those of the namespaces that were opened for a write which was then refused.
    pub async fn close_unwritten(
        &self,
        store: StoreRef,
        edition: Uuid,
        names: &[String],
    ) -> Result<()> {
        let mut locked = self.lock_briefly(store.tenant).await?;
        if locked.has_edition(store, edition).await? {
            for namespace in locked.namespaces(store.tenant, store.scope).await? {
                if namespace.name.as_ref().is_some_and(|name| names.contains(name))
                    && namespace.tombstones == 0
                    && locked.may_close(store, &namespace).await?
                {
                    locked.close(store, &namespace).await?;
                }
            }
        }
        locked.commit().await
    }
}
