//! Bringing the history that is kept in line with what manifests and operators ask for.

use crate::admin::Admin;
use crate::backend::Locked;
use crate::installs::Definition;
use crate::model::{Result, StoreRef};
use uuid::Uuid;

impl Admin {
    pub(in crate::admin) async fn trim_history(&self, tenant: Uuid) -> Result<()> {
        self.databases.of(tenant).await?.trim_all_history(tenant).await
    }
}

/// Has a store's namespaces keep the history that its manifest and its operators now ask for.
pub(in crate::admin) async fn settle_history(
    locked: &mut Locked,
    store: StoreRef,
    definition: &Definition,
) -> Result<()> {
    let namespaces = locked.namespaces(store.tenant, store.scope).await?;
    locked.set_kept_days(store, &namespaces, |name| definition.history_days(name)).await
}
