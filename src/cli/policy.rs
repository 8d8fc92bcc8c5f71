//! `grant`, `revoke` and `quota`.

use super::{installs::One, options::Globals, origins, output::Report};
use crate::{backend::Limits, model::Access, operator::QuotaTarget};
use anyhow::Result;
use clap::{ArgGroup, Args, Subcommand, value_parser};
use serde_json::json;
use uuid::Uuid;

#[derive(Args)]
#[command(group(ArgGroup::new("to").required(true)))]
pub struct Grant {
    #[command(flatten)]
    one: One,
    /// A namespace that the manifest declares
    #[arg(long, group = "to", requires = "access", value_name = "NS")]
    namespace: Option<String>,
    /// One, or both with a comma
    #[arg(long, conflicts_with = "origin", value_delimiter = ',', value_parser = ["read", "write"])]
    access: Vec<String>,
    /// Such as https://api.example.com or https://*.example.com; may be repeated
    #[arg(long, group = "to")]
    origin: Vec<String>,
}

impl Grant {
    pub async fn run(self, globals: &Globals, granted: bool) -> Result<Report> {
        let Self { one: One { install }, namespace, access, origin } = self;
        let Some(namespace) = namespace else {
            return origins::decide(globals, install, &origin, granted).await;
        };
        let named = |verb: &str| access.iter().any(|it| it == verb);
        let access = Access { read: named("read"), write: named("write") };
        let now = globals
            .operator()
            .await?
            .set_grant(install, &namespace, access, granted)
            .await?
            .names();
        let said = if now.is_empty() { "no".to_owned() } else { now.join(" and ") };
        let json = json!({"installId": install, "namespace": namespace, "access": now});
        Ok(Report::new(json, format!("The install now has {said} access to {namespace}")))
    }
}

#[derive(Subcommand)]
pub enum QuotaVerb {
    /// Set a quota. One below what is stored erases nothing; it only stops growth
    #[command(group(ArgGroup::new("whose").required(true)), group(ArgGroup::new("what").required(true).multiple(true)))]
    Set {
        /// A name or a UUID
        #[arg(long, group = "whose")]
        tenant: Option<String>,
        /// An install's id
        #[arg(long, group = "whose")]
        install: Option<Uuid>,
        /// Only this namespace of the install
        #[arg(long, conflicts_with = "tenant", value_name = "NS")]
        namespace: Option<String>,
        /// Bytes of keys, values and metadata
        #[arg(long, group = "what", value_name = "N", value_parser = value_parser!(i64).range(0..))]
        max_bytes: Option<i64>,
        /// Keys in each namespace; the narrowest setting applies
        #[arg(long, group = "what", value_name = "N", value_parser = value_parser!(i64).range(0..))]
        max_keys: Option<i64>,
        /// Mutations that an install's change feed and audit trail keep
        #[arg(long, group = "what", value_name = "N", value_parser = value_parser!(i64).range(1..))]
        max_journal_rows: Option<i64>,
    },
}

impl QuotaVerb {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let Self::Set { tenant, install, namespace, max_bytes, max_keys, max_journal_rows } = self;
        let operator = globals.operator().await?;
        let target = match install {
            Some(install) => QuotaTarget::Install(install, namespace.as_deref()),
            None => {
                QuotaTarget::Tenant(operator.tenant(&tenant.unwrap_or_default()).await?.tenant_id)
            }
        };
        let limits = Limits { max_keys, max_bytes, max_journal_rows };
        operator.set_quota(target, limits).await?;
        Ok(Report::new(json!(limits), "Quota set; `alga-host usage` shows it"))
    }
}
