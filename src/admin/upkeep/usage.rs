//! What tenants and installs store, beside their quotas, and what tenants have lately used.

use crate::admin::{Admin, PlacedTenant, Tenant, TenantList};
use crate::backend::{Connection, Counts, MAIN};
use crate::model::write::usage::{InstallUsage, NamespaceUsage};
use crate::model::{Millis, Result, Scope};
use std::{cmp::Reverse, collections::BTreeMap, fmt::Display};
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

/// What a tenant has used of all hosts in some time.
#[apply(crate::admin::report)]
pub struct Use {
    /// Requests and runs of jobs.
    pub invocations: i64,
    /// Its guests' time on a core, rounded up.
    pub cpu_ms: u64,
    /// Through any door but the operators'.
    pub storage_calls: i64,
}

impl From<Counts> for Use {
    fn from(Counts { invocations, cpu_micros, storage_calls }: Counts) -> Self {
        Self { invocations, cpu_ms: cpu_micros.unsigned_abs().div_ceil(1000), storage_calls }
    }
}

/// What a tenant stores, and what it has used over the last day.
#[apply(crate::admin::report)]
pub struct TenantCost {
    /// Its name.
    pub name: String,
    /// What it stores.
    #[serde(flatten)]
    pub stored: TenantUsage,
    /// In this hour and the 23 before it.
    #[serde(flatten)]
    pub used: Use,
}

/// The report of `usage --all`.
#[apply(crate::admin::report)]
pub struct AllUsage {
    /// One for each tenant, those with the most CPU time first.
    pub items: Vec<TenantCost>,
    /// Why each database or tenant that is left out could not be asked.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub unreachable: Vec<String>,
}

impl Admin {
    /// What each tenant stores, and what it has used over the last day.
    pub async fn usage_of_all(&self) -> Result<AllUsage> {
        let TenantList { tenants, mut unreachable } = self.tenants().await?;
        let (mut used, mut items) = (self.use_by_tenant().await?, Vec::new());
        for PlacedTenant { tenant: Tenant { tenant_id, name, .. }, .. } in tenants {
            let used = used.remove(&tenant_id).unwrap_or_default().into();
            match self.usage_of_tenant(tenant_id).await {
                Ok(stored) => items.push(TenantCost { name, stored, used }),
                Err(error) => unreachable.push(format!("tenant {name}: {error}")),
            }
        }
        items.sort_by_key(|it| Reverse((it.used.cpu_ms, it.used.storage_calls)));
        Ok(AllUsage { items, unreachable })
    }

    pub(crate) async fn use_by_tenant(&self) -> Result<BTreeMap<Uuid, Counts>> {
        self.activity_reader().await?.activity_by_tenant().await
    }

    pub(crate) async fn use_by_hour(&self, tenant: Uuid) -> Result<Vec<(Millis, Use)>> {
        let hours = self.activity_reader().await?.activity_by_hour(tenant).await?;
        Ok(hours.into_iter().map(|(start, counts)| (start, counts.into())).collect())
    }

    async fn activity_reader(&self) -> Result<Connection> {
        self.services.activity.save().await?;
        self.databases.opened(MAIN).await?.reader().await
    }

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
