//! What an install may do, how much it may store, and who may call it.

use super::{
    AccessChanged, Admin, Limits, NewToken, OriginsChanged, RevokedToken, TenantUsage, TokenList,
    UsageReport,
};
use crate::{model::Result, operator::QuotaTarget};
use std::{fmt::Display, time::Duration};
use uuid::Uuid;

/// Grants, quotas and tokens.
impl Admin {
    /// Gives back `read` or `write` access to a namespace, or both.
    pub async fn grant(
        &self,
        install: impl Display,
        namespace: &str,
        access: &[impl AsRef<str>],
    ) -> Result<AccessChanged> {
        self.operator.set_grant(self.install_id(install).await?, namespace, access, true).await
    }

    /// Withholds `read` or `write` access to a namespace, or both.
    pub async fn revoke(
        &self,
        install: impl Display,
        namespace: &str,
        access: &[impl AsRef<str>],
    ) -> Result<AccessChanged> {
        self.operator.set_grant(self.install_id(install).await?, namespace, access, false).await
    }

    /// Lets an install call origins, such as `https://api.example.com`.
    pub async fn grant_origins(
        &self,
        install: impl Display,
        origins: &[impl AsRef<str>],
    ) -> Result<OriginsChanged> {
        self.operator.set_origins(self.install_id(install).await?, origins, true).await
    }

    /// Stops an install calling origins.
    pub async fn revoke_origins(
        &self,
        install: impl Display,
        origins: &[impl AsRef<str>],
    ) -> Result<OriginsChanged> {
        self.operator.set_origins(self.install_id(install).await?, origins, false).await
    }

    /// Sets quotas of an install, or of one of its namespaces.
    pub async fn set_quota(
        &self,
        install: impl Display,
        namespace: Option<&str>,
        limits: Limits,
    ) -> Result<Limits> {
        let target = QuotaTarget::Install(self.install_id(install).await?, namespace);
        self.operator.set_quota(target, limits).await
    }

    /// Sets quotas of a tenant.
    pub async fn set_tenant_quota(&self, tenant: impl Display, limits: Limits) -> Result<Limits> {
        let target = QuotaTarget::Tenant(self.tenant(tenant).await?.tenant_id);
        self.operator.set_quota(target, limits).await
    }

    /// What an install stores, beside its quotas.
    pub async fn usage(&self, install: impl Display) -> Result<UsageReport> {
        self.operator.install_usage(self.install_id(install).await?).await
    }

    /// What a tenant stores, beside its quota.
    pub async fn tenant_usage(&self, tenant: impl Display) -> Result<TenantUsage> {
        self.operator.tenant_usage(self.tenant(tenant).await?.tenant_id).await
    }

    /// Creates a bearer token with some of `read`, `write` and `invoke` access.
    pub async fn create_token(
        &self,
        install: impl Display,
        access: &[impl AsRef<str>],
        expires_in: Option<Duration>,
    ) -> Result<NewToken> {
        self.operator.create_token(self.install_id(install).await?, access, expires_in).await
    }

    /// Lists an install's tokens.
    pub async fn tokens(&self, install: impl Display) -> Result<TokenList> {
        self.operator.list_tokens(self.install_id(install).await?).await
    }

    /// Revokes a token. Every host refuses it within a second.
    pub async fn revoke_token(&self, token_id: Uuid) -> Result<RevokedToken> {
        self.operator.revoke_token(token_id).await
    }
}
