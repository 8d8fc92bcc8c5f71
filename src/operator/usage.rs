//! What tenants and installs store, beside their quotas.

use super::Operator;
use crate::model::{
    Result,
    usage::{InstallUsage, NamespaceUsage},
};
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

/// The report of `usage` for a tenant.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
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
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct UsageReport {
    /// Its id.
    pub install_id: Uuid,
    /// How many records it holds.
    pub keys: i64,
    /// The bytes that count toward its quota.
    pub bytes: i64,
    /// Its quota.
    pub max_bytes: i64,
    /// The same for each namespace.
    pub namespaces: Vec<NamespaceUsage>,
    /// The same for its tenant.
    pub tenant: TenantUsage,
}

impl Operator {
    pub async fn tenant_usage(&self, tenant_id: Uuid) -> Result<TenantUsage> {
        let scope = self
            .databases
            .of(tenant_id)
            .await?
            .usage(tenant_id, None)
            .await?
            .pop()
            .unwrap_or_default();
        Ok(TenantUsage {
            tenant_id,
            keys: scope.keys,
            bytes: scope.bytes,
            max_bytes: scope.max_bytes,
        })
    }

    pub async fn install_usage(&self, install_id: Uuid) -> Result<UsageReport> {
        let store = self.row(install_id).await?.store;
        let scopes =
            self.databases.of(store.tenant).await?.usage(store.tenant, Some(store.scope)).await?;
        let InstallUsage { keys, bytes, max_bytes, namespaces } =
            InstallUsage::new(&scopes, |_| true)?;
        let tenant = self.tenant_usage(store.tenant).await?;
        Ok(UsageReport { install_id, keys, bytes, max_bytes, namespaces, tenant })
    }
}
