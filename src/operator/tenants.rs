//! Creating, finding and deleting tenants.

use super::{Operator, Purge, lifecycle::check_unmasked};
use crate::{
    backend::{Locked, OperatorAction, Tenant},
    model::{Error, Millis, Result, names::check_label, text::quoted},
};
use serde::Serialize;
use serde_json::json;
use std::collections::{BTreeSet, HashMap};
use utoipa::ToSchema;
use uuid::Uuid;

/// The report of `tenant list`.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct TenantList {
    /// By name.
    pub tenants: Vec<Tenant>,
}

pub(super) struct TenantNames(HashMap<Uuid, String>);

impl TenantNames {
    /// A tenant that has just been deleted has only its id.
    pub fn of(&self, tenant: Uuid) -> String {
        self.0.get(&tenant).cloned().unwrap_or_else(|| tenant.to_string())
    }
}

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
        self.find_tenant(name_or_id).await?.ok_or_else(|| {
            Error::not_found(format!("there is no tenant {}", quoted(name_or_id)))
                .hint("see `alga-host tenant list`, or create it with `alga-host tenant create`")
        })
    }

    pub async fn find_tenant(&self, name_or_id: &str) -> Result<Option<Tenant>> {
        self.database.reader().await?.tenant(name_or_id).await
    }

    pub async fn list_tenants(&self) -> Result<TenantList> {
        Ok(TenantList { tenants: self.database.reader().await?.tenants().await? })
    }

    /// The id of the one tenant that a verb is limited to, if it is.
    pub async fn only_tenant(&self, name_or_id: Option<&str>) -> Result<Option<Uuid>> {
        let Some(name_or_id) = name_or_id else { return Ok(None) };
        Ok(Some(self.tenant(name_or_id).await?.tenant_id))
    }

    /// The tenant that is named, or else all of them.
    pub(super) async fn one_or_all_tenants(&self, only: Option<&str>) -> Result<Vec<Tenant>> {
        match only {
            Some(name_or_id) => Ok(vec![self.tenant(name_or_id).await?]),
            None => Ok(self.list_tenants().await?.tenants),
        }
    }

    /// The names of at least these tenants, from one query.
    pub(super) async fn tenant_names(&self, ids: BTreeSet<Uuid>) -> Result<TenantNames> {
        let tenants = match ids.first() {
            None => Vec::new(),
            Some(id) if ids.len() == 1 => Vec::from_iter(self.find_tenant(&id.to_string()).await?),
            Some(_) => self.list_tenants().await?.tenants,
        };
        Ok(TenantNames(tenants.into_iter().map(|it| (it.tenant_id, it.name)).collect()))
    }

    /// Erases a tenant, if `purge` reaches as far as it takes.
    pub async fn delete_tenant(&self, tenant: Uuid, purge: Purge) -> Result<()> {
        let force = purge == Purge::MaskedToo;
        let mut locked = self.database.lock(tenant).await?;
        let mut installs = locked.installs(Some(tenant)).await?;
        installs.retain(|install| install.successor.is_none());
        if !installs.is_empty() && purge == Purge::No {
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
