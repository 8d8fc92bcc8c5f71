//! What operators read, as the JSON that the command line and the console both show.

use super::{Operator, describe_origins};
use crate::{
    backend::{AuditFilter, AuditRow, InstallRow},
    model::{Access, Result, limits, usage::InstallUsage},
};
use serde_json::{Value, json};
use uuid::Uuid;

fn summary(row: &InstallRow) -> Value {
    json!({
        "installId": row.store.install,
        "tenantId": row.store.tenant,
        "name": row.name,
        "version": row.version,
        "state": row.state,
        "successor": row.successor,
        "component": row.component,
        "createdAt": row.created_at,
    })
}

impl Operator {
    pub async fn list_installs(&self, tenant: Option<Uuid>) -> Result<Vec<Value>> {
        Ok(self.database.reader().await?.installs(tenant).await?.iter().map(summary).collect())
    }

    /// An install with its grants, origins and masks.
    pub async fn show_install(&self, id: Uuid) -> Result<Value> {
        let mut reader = self.database.reader().await?;
        let (install, definition) = self.load(&mut reader, id).await?;
        let grants = install.grants.iter().map(|(space, granted)| {
            let asked = definition.asked(&space.name).unwrap_or_default();
            json!({
                "namespace": space.name,
                "asked": asked.names(),
                "granted": granted.names(),
                "hasSchema": space.schema.is_some(),
                "indexes": space.indexes.iter().map(|it| &it.declared).collect::<Vec<_>>(),
                "secret": space.is_secret(),
            })
        });
        let (mut shown, store) = (summary(&install.row), install.row.store);
        shown["grants"] = grants.collect();
        if let Some(capabilities) = &definition.capabilities {
            shown["capabilities"] = json!(capabilities);
        }
        if definition.opens_on_first_use() {
            let is_unopened = |name: &str| install.grants.iter().all(|(it, _)| it.name != name);
            let withheld = install.row.overrides.withheld.iter();
            let withheld = withheld
                .filter(|(name, access)| is_unopened(name) && **access != Access::default())
                .map(|(name, access)| json!({"namespace": name, "withheld": access.names()}));
            shown["firstUse"] = json!({
                "maxNamespaces": limits::NAMESPACES,
                "secretNamespaces": definition.secrets.keys().collect::<Vec<_>>(),
                "withheldInAdvance": withheld.collect::<Value>(),
            });
        }
        shown["origins"] = describe_origins(&install.origins);
        shown["masks"] = json!(reader.masks_in_store(store.tenant, store.scope).await?);
        Ok(shown)
    }

    pub async fn tenant_usage(&self, tenant: Uuid) -> Result<Value> {
        let scope = self.database.usage(tenant, None).await?.pop().unwrap_or_default();
        Ok(
            json!({"tenantId": tenant, "keys": scope.keys, "bytes": scope.bytes, "maxBytes": scope.max_bytes}),
        )
    }

    pub async fn install_usage(&self, id: Uuid) -> Result<Value> {
        let store = self.row(id).await?.store;
        let scopes = self.database.usage(store.tenant, Some(store.scope)).await?;
        let mut shown = json!(InstallUsage::new(&scopes, |_| true)?);
        shown["installId"] = json!(id);
        shown["tenant"] = self.tenant_usage(store.tenant).await?;
        Ok(shown)
    }

    /// An install's trail, which includes its earlier versions' and the actions on its tenant.
    pub async fn audit_install(&self, id: Uuid, filter: &AuditFilter) -> Result<Vec<AuditRow>> {
        let store = self.row(id).await?.store;
        self.database.reader().await?.audit(store.tenant, Some(store.scope), filter).await
    }

    /// The actions on a tenant as a whole. Given its id, this works after the tenant is deleted.
    pub async fn audit_tenant(
        &self,
        name_or_id: &str,
        filter: &AuditFilter,
    ) -> Result<Vec<AuditRow>> {
        let tenant = match name_or_id.parse() {
            Ok(id) => id,
            Err(_) => self.tenant(name_or_id).await?.tenant_id,
        };
        self.database.reader().await?.audit(tenant, None, filter).await
    }
}
