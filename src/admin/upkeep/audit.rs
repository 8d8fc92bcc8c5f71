//! Reading the audit trail.

use crate::admin::{Admin, parsed};
use crate::backend::{AuditFilter, AuditRow, Subject};
use crate::model::{Error, Millis, Result, ScopeId};
use clap::Args;
use serde::{Deserialize, Deserializer};
use std::fmt::Display;
use std::time::{SystemTime, UNIX_EPOCH};
use utoipa::ToSchema;
use uuid::Uuid;

const DEFAULT_ROWS: u32 = 1000;

/// Which rows of an audit trail to read. Start from the default, and change fields.
#[derive(Clone, Debug, Default, Args, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct AuditOptions {
    /// Only this namespace.
    #[arg(long, value_name = "NS")]
    pub namespace: Option<String>,
    /// Only this key.
    #[arg(long, allow_hyphen_values = true)]
    pub key: Option<String>,
    /// Only from this time on: 2025-10-08T19:00:00Z, a date in UTC, or how long ago, as 2h.
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    #[serde(deserialize_with = "moment")]
    #[schema(value_type = Option<String>)]
    pub since: Option<Millis>,
    /// Only before this time.
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    #[serde(deserialize_with = "moment")]
    #[schema(value_type = Option<String>)]
    pub until: Option<Millis>,
    /// At most this many rows, the newest; 1,000 by default.
    #[arg(long, value_name = "N")]
    #[schema(minimum = 1, maximum = 100_000)]
    pub limit: Option<u32>,
}

/// The report of `audit`.
#[apply(crate::admin::report)]
pub struct AuditTrail {
    /// Oldest first.
    pub items: Vec<AuditRow>,
    /// Whether older rows were left out for the limit.
    pub truncated: bool,
}

pub(in crate::admin) fn moment<'de, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<Millis>, D::Error> {
    parsed(input, parse_moment)
}

pub(crate) fn parse_moment(text: &str) -> Result<Millis, String> {
    let Ok(ago) = humantime::parse_duration(text) else {
        return format!("{text}T00:00:00Z").parse().or_else(|_| text.parse());
    };
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    Ok(Millis(now.saturating_sub(ago).as_millis() as i64))
}

impl Admin {
    /// An install's audit trail, with its earlier versions' and the actions on its tenant.
    pub async fn audit(&self, install: impl Display, options: &AuditOptions) -> Result<AuditTrail> {
        let store = self.row(self.install_id(install).await?).await?.store;
        self.read_audit(store.tenant, Some(store.scope), options).await
    }

    /// The actions on a tenant as a whole. Given its id, this works after it is deleted.
    pub async fn tenant_audit(
        &self,
        tenant: impl Display,
        options: &AuditOptions,
    ) -> Result<AuditTrail> {
        let tenant = match tenant.to_string().parse() {
            Ok(id) => id,
            Err(_) => self.tenant_id(tenant).await?,
        };
        self.read_audit(tenant, None, options).await
    }

    async fn read_audit(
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
