//! Reading the audit trail.

use super::Operator;
use crate::{
    backend::{AuditFilter, AuditRow, Subject},
    model::{Error, Millis, Result, ScopeId},
};
use serde::Serialize;
use std::time::{SystemTime, UNIX_EPOCH};
use utoipa::ToSchema;
use uuid::Uuid;

const DEFAULT_ROWS: u32 = 1000;

/// Which rows of an audit trail to read. Start from the default, and change fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AuditOptions {
    /// Only this namespace.
    pub namespace: Option<String>,
    /// Only this key.
    pub key: Option<String>,
    /// Only from this time on.
    pub since: Option<Millis>,
    /// Only before this time.
    pub until: Option<Millis>,
    /// At most this many, the newest; 1,000 by default.
    pub limit: Option<u32>,
}

/// The report of `audit`.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct AuditTrail {
    /// Oldest first.
    pub items: Vec<AuditRow>,
    /// Whether older rows were left out for the limit.
    pub truncated: bool,
}

/// Reads `2025-10-08T19:00:00Z`, a date in UTC, or how long ago, as `2h`.
pub fn parse_moment(text: &str) -> Result<Millis, String> {
    let Ok(ago) = humantime::parse_duration(text) else {
        return format!("{text}T00:00:00Z").parse().or_else(|_| text.parse());
    };
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    Ok(Millis(now.saturating_sub(ago).as_millis() as i64))
}

impl Operator {
    /// An install's trail, which includes its earlier versions' and the actions on its tenant.
    pub async fn audit_install(&self, id: Uuid, options: &AuditOptions) -> Result<AuditTrail> {
        let store = self.row(id).await?.store;
        self.audit(store.tenant, Some(store.scope), options).await
    }

    /// The actions on a tenant as a whole. Given its id, this works after the tenant is deleted.
    pub async fn audit_tenant(
        &self,
        name_or_id: &str,
        options: &AuditOptions,
    ) -> Result<AuditTrail> {
        let tenant = match name_or_id.parse() {
            Ok(id) => id,
            Err(_) => self.tenant(name_or_id).await?.tenant_id,
        };
        self.audit(tenant, None, options).await
    }

    async fn audit(
        &self,
        tenant: Uuid,
        store: Option<ScopeId>,
        options: &AuditOptions,
    ) -> Result<AuditTrail> {
        let AuditOptions { namespace, key, since, until, limit } = options.clone();
        for (field, text) in [("namespace", &namespace), ("key", &key)] {
            if text.as_ref().is_some_and(|it| it.contains('\0')) {
                return Err(Error::invalid(field, format!("{field} contains U+0000")));
            }
        }
        let limit = i64::from(limit.unwrap_or(DEFAULT_ROWS));
        if limit == 0 {
            return Err(Error::invalid("limit", "limit must be at least 1"));
        }
        // The one row more tells whether any are left out.
        let filter = AuditFilter { namespace, key, since, until, limit: limit + 1 };
        let databases = match self.databases.find(Subject::Tenant(tenant)).await? {
            Some(home) => vec![home.database],
            // A tenant that has been deleted leaves its trail where it last lived.
            None => self.databases.reachable().await?.databases,
        };
        let mut rows = Vec::new();
        for database in databases {
            let mut snapshot = database.snapshot().await?;
            rows.extend(snapshot.audit(tenant, store, &filter).await?);
            snapshot.commit().await?;
        }
        let excess = rows.len().saturating_sub(limit as usize);
        Ok(AuditTrail { items: rows.split_off(excess), truncated: excess > 0 })
    }
}
