//! Opening namespaces on first use. The tenant's lock makes their count exact across hosts.

use super::{driver::Pools, locked::Locked};
use crate::model::{Result, StoreRef, first_use};
use uuid::Uuid;

impl Locked {
    /// Opens those of the namespaces that the store lacks, or none if they would be too many.
    ///
    /// Take each name from a `Writable` of the install, which shows that it may have it. That
    /// `Writable` is good for this transaction's writes afterwards.
    pub async fn open_namespaces(&mut self, store: StoreRef, names: &[&str]) -> Result<()> {
        let existing = self.namespaces(store.tenant, store.scope).await?;
        let mut new = names.to_vec();
        new.retain(|name| existing.iter().all(|scope| scope.name.as_deref() != Some(*name)));
        new.sort_unstable();
        new.dedup();
        first_use::check_room(existing.len(), &new)?;
        if new.is_empty() { Ok(()) } else { self.add_namespaces(store, &new).await }
    }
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
        let row = locked.scope(store.tenant, store.scope).await?.unwrap_or_default();
        if row.install == Some(store.install) && row.edition.is_none_or(|it| it == edition) {
            locked.open_namespaces(store, names).await?;
        }
        // Even if this commit is in doubt, the call has written no record yet.
        locked.commit().await.map_err(|error| error.with("retryable", true))
    }
}
