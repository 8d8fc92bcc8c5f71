//! The audit trail, verifying, sweeping and the rotation of keys.

use super::{Admin, AuditOptions, AuditTrail, KeyReport, Swept, Verified};
use crate::model::Result;
use std::fmt::Display;

/// Looking after the store.
impl Admin {
    /// An install's audit trail, with its earlier versions' and the actions on its tenant.
    pub async fn audit(&self, install: impl Display, options: &AuditOptions) -> Result<AuditTrail> {
        self.operator.audit_install(self.install_id(install).await?, options).await
    }

    /// The actions on a tenant as a whole. Given its id, this works after it is deleted.
    pub async fn tenant_audit(
        &self,
        tenant: impl Display,
        options: &AuditOptions,
    ) -> Result<AuditTrail> {
        self.operator.audit_tenant(&tenant.to_string(), options).await
    }

    /// Recounts usage and checks the store's invariants, for one tenant or all.
    pub async fn verify(&self, tenant: Option<&str>, repair: bool) -> Result<Verified> {
        self.operator.verify_tenants(tenant, repair, &|_, _| {}).await
    }

    /// Removes what has expired, for one tenant or all.
    pub async fn sweep(&self, tenant: Option<&str>) -> Result<Swept> {
        self.operator.sweep_tenants(tenant).await
    }

    /// Counts the secrets that each of this host's keys encrypts, and those that none decrypts.
    pub async fn secret_status(&self) -> Result<KeyReport> {
        self.operator.key_report().await
    }

    /// Encrypts every secret anew under the first key.
    pub async fn rotate_secrets(&self) -> Result<KeyReport> {
        self.operator.rotate_secrets().await
    }
}
