//! Finding, creating, moving and deleting tenants.

use super::{
    Admin, ErasedCopies, MoveOptions, MoveStage, Moved, Purge, RecoverOptions, Recovered, Tenant,
    TenantList,
};
use crate::model::Result;
use std::fmt::Display;
use uuid::Uuid;

/// Tenants.
impl Admin {
    /// Finds a tenant.
    pub async fn tenant(&self, tenant: impl Display) -> Result<Tenant> {
        self.operator.tenant(&tenant.to_string()).await
    }

    /// Lists the tenants.
    pub async fn tenants(&self) -> Result<TenantList> {
        self.operator.list_tenants().await
    }

    /// Creates a tenant, with this id or a random one.
    pub async fn create_tenant(&self, name: &str, id: Option<Uuid>) -> Result<Tenant> {
        self.operator.create_tenant(name, id, self.new_tenants_on.as_deref()).await
    }

    /// The same authority, which creates and imports tenants in this database instead of `main`.
    pub fn on(self, database: Option<&str>) -> Self {
        Self { new_tenants_on: database.map(String::from), ..self }
    }

    /// Moves a tenant to another database while it is in use. If that fails, it can be run again.
    ///
    /// `watcher` hears of the stage, and of how many records that has done out of how many.
    pub async fn move_tenant(
        &self,
        tenant: impl Display,
        to: &str,
        options: &MoveOptions,
        watcher: impl Fn(MoveStage, u64, u64) + Sync,
    ) -> Result<Moved> {
        self.operator.move_tenant(&self.tenant(tenant).await?, to, options, &watcher).await
    }

    /// Undoes a move that has not switched, and erases its unfinished copy.
    pub async fn abort_move(&self, tenant: impl Display) -> Result<ErasedCopies> {
        self.operator.abort_move(self.tenant(tenant).await?.tenant_id).await
    }

    /// Erases the old copy that a move has left in a database, unless it has writes of its own.
    pub async fn erase_copy(&self, tenant: impl Display, on: &str) -> Result<ErasedCopies> {
        self.operator.erase_old_copy(self.tenant(tenant).await?.tenant_id, on, false).await
    }

    /// As [`Self::erase_copy`], even if the copy has writes that the served one lacks.
    pub async fn force_erase_copy(&self, tenant: impl Display, on: &str) -> Result<ErasedCopies> {
        self.operator.erase_old_copy(self.tenant(tenant).await?.tenant_id, on, true).await
    }

    /// Gets back to one served copy after a restore, with the writes that only the others have.
    pub async fn recover_tenant(
        &self,
        tenant: impl Display,
        options: &RecoverOptions,
    ) -> Result<Recovered> {
        self.operator.recover_tenant(&tenant.to_string(), options).await
    }

    /// Erases a tenant for good. One that has installs needs a `purge`.
    pub async fn delete_tenant(&self, tenant: impl Display, purge: Purge) -> Result<Tenant> {
        let tenant = self.tenant(tenant).await?;
        self.operator.delete_tenant(tenant.tenant_id, purge).await?;
        Ok(tenant)
    }
}
