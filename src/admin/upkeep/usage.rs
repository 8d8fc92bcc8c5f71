//! What tenants and installs store, beside their quotas.

use crate::admin::Admin;
use crate::model::write::usage::{InstallUsage, NamespaceUsage};
use crate::model::{Result, Scope};
use std::fmt::Display;
use uuid::Uuid;

/// The report of `usage` for a tenant.
#[apply(crate::admin::report)]
pub struct TenantUsage {
    /// Its id.
    pub tenant_id: Uuid,
    /// How many records its installs hold.
    pub keys: i64,
    /// The bytes that count toward its quota.
    pub bytes: i64,
    /// Its quota.
    pub max_bytes: Option<i64>,
}

/// The report of `usage` for an install.
#[apply(crate::admin::report)]
pub struct UsageReport {
    /// Its id.
    pub install_id: Uuid,
    /// How many records it holds.
    pub keys: i64,
    /// The bytes that count toward its quota.
    pub bytes: i64,
    /// Its quota.
    pub max_bytes: i64,
    /// The bytes of its history, which count toward no quota.
    pub history_bytes: i64,
    /// Past this, the oldest history is dropped.
    pub max_history_bytes: i64,
    /// The same for each namespace.
    pub namespaces: Vec<NamespaceUsage>,
    /// The same for its tenant.
    pub tenant: TenantUsage,
}

impl Admin {
    /// What a tenant stores, beside its quota.
    pub async fn tenant_usage(&self, tenant: impl Display) -> Result<TenantUsage> {
        self.usage_of_tenant(self.tenant_id(tenant).await?).await
    }

    pub(crate) async fn usage_of_tenant(&self, tenant_id: Uuid) -> Result<TenantUsage> {
        let (mut scopes, _) = self.databases.of(tenant_id).await?.usage(tenant_id, None).await?;
        let Scope { keys, bytes, max_bytes, .. } = scopes.pop().unwrap_or_default();
        Ok(TenantUsage { tenant_id, keys, bytes, max_bytes })
    }

    /// What an install stores, beside its quotas.
    pub async fn usage(&self, install: impl Display) -> Result<UsageReport> {
        let install_id = self.install_id(install).await?;
        let store = self.row(install_id).await?.store;
        let scopes =
            self.databases.of(store.tenant).await?.usage(store.tenant, Some(store.scope)).await?;
        let InstallUsage { keys, bytes, max_bytes, history_bytes, max_history_bytes, namespaces } =
            InstallUsage::new(scopes, |_| true)?;
        let tenant = self.usage_of_tenant(store.tenant).await?;
        Ok(UsageReport {
            install_id,
            keys,
            bytes,
            max_bytes,
            history_bytes,
            max_history_bytes,
            namespaces,
            tenant,
        })
    }
}
