//! Creating, finding and deleting tenants.

use super::{Operator, lifecycle::check_unmasked};
use crate::{
    backend::{Locked, OperatorAction, Tenant},
    model::{Error, Millis, Result, names::check_label, text::quoted},
};
use serde_json::json;
use uuid::Uuid;

impl Operator {
    pub async fn create_tenant(&self, name: &str, id: Option<Uuid>) -> Result<Tenant> {
        let tenant_id = id.unwrap_or_else(Uuid::new_v4);
        let mut locked = self.database.lock(tenant_id).await?;
        let created_at = locked.now().await?;
        self.add_tenant(&mut locked, name, created_at).await?;
        locked.commit().await?;
        Ok(Tenant { tenant_id, name: name.to_owned(), created_at })
    }

    pub(super) async fn add_tenant(
        &self,
        locked: &mut Locked,
        name: &str,
        at: Millis,
    ) -> Result<()> {
        check_label("name", name)?;
        if name.parse::<Uuid>().is_ok() {
            return Err(Error::invalid(
                "name",
                "a tenant's name cannot be a UUID; pass that as --id",
            ));
        }
        if !locked.add_tenant(name, at).await? {
            let message =
                format!("a tenant with the name {} or with this id exists already", quoted(name));
            return Err(Error::invalid("name", message).hint("see `alga-host tenant list`"));
        }
        let detail = Some(json!({"name": name}));
        locked
            .journal(
                &self.actor,
                OperatorAction { action: "tenant.create", detail, ..Default::default() },
            )
            .await
    }

    pub async fn tenant(&self, name_or_id: &str) -> Result<Tenant> {
        check_label("tenant", name_or_id)?;
        self.database.reader().await?.tenant(name_or_id).await?.ok_or_else(|| {
            Error::not_found(format!("there is no tenant {}", quoted(name_or_id)))
                .hint("see `alga-host tenant list`, or create it with `alga-host tenant create`")
        })
    }

    /// Erases a tenant. One that has installs needs `purge`; masked records need `force` too.
    pub async fn delete_tenant(&self, tenant: Uuid, purge: bool, force: bool) -> Result<()> {
        let mut locked = self.database.lock(tenant).await?;
        let mut installs = locked.installs(Some(tenant)).await?;
        installs.retain(|install| install.successor.is_none());
        if !installs.is_empty() && !purge && !force {
            let message = format!("the tenant has {} installs", installs.len());
            return Err(
                Error::invalid("tenant", message).hint("--purge erases them and their records")
            );
        }
        for install in &installs {
            if !force {
                check_unmasked(&mut locked, install.store).await?;
            }
            locked.disown(install.store).await?;
        }
        let detail = Some(json!({"installs": installs.len(), "forced": force}));
        locked
            .journal(
                &self.actor,
                OperatorAction { action: "tenant.delete", detail, ..Default::default() },
            )
            .await?;
        locked.commit().await?;
        self.finish_purges(tenant).await?;

        let mut locked = self.database.lock(tenant).await?;
        if !locked.installs(Some(tenant)).await?.is_empty() {
            let message = "the tenant's installs are erased, but it was given a new one meanwhile";
            return Err(
                Error::invalid("tenant", message).hint("repeat the command to erase that too")
            );
        }
        locked.erase_tenant().await?;
        locked.commit().await?;
        self.database.forget_erased().await
    }
}
