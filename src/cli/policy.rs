//! `grant`, `revoke` and `quota`.

use super::{
    naming::{INSTALL_HELP, One},
    options::Globals,
    origins,
    output::{Report, warn_of},
};
use crate::{
    backend::Limits,
    model::size,
    operator::{InstallName, QuotaTarget},
};
use anyhow::Result;
use clap::{ArgGroup, Args, Subcommand, value_parser};
use serde_json::json;

#[derive(Args)]
#[command(group(ArgGroup::new("to").required(true)))]
pub struct Grant {
    #[command(flatten)]
    one: One,
    /// One of the install's namespaces, or any name where they open on first use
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
        let (operator, id) = self.one.find(globals).await?;
        let Some(namespace) = self.namespace else {
            let changed = operator.set_origins(id, &self.origin, granted).await?;
            warn_of(&changed.warnings);
            return Ok(Report::new(json!(changed), origins::listing(&json!(changed.origins))));
        };
        let now = operator.set_grant(id, &namespace, &self.access, granted).await?;
        let said = if now.access.is_empty() { "no".to_owned() } else { now.access.join(" and ") };
        Ok(Report::new(json!(now), format!("The install now has {said} access to {namespace}")))
    }
}

#[derive(Subcommand)]
pub enum QuotaVerb {
    /// Set a quota. One below what is stored erases nothing; it only stops growth
    #[command(group(ArgGroup::new("whose").required(true)), group(ArgGroup::new("what").required(true).multiple(true)))]
    Set {
        #[arg(group = "whose", help = INSTALL_HELP)]
        install: Option<InstallName>,
        // The released spelling.
        #[arg(long = "install", group = "whose", hide = true, value_name = "INSTALL")]
        install_flag: Option<InstallName>,
        /// A tenant instead; a name or a UUID
        #[arg(long, group = "whose")]
        tenant: Option<String>,
        /// Only this namespace of the install
        #[arg(long, conflicts_with = "tenant", value_name = "NS")]
        namespace: Option<String>,
        /// Bytes of keys, values and metadata, such as 4096, 64MB or 1.5GiB
        #[arg(long, group = "what", value_name = "SIZE", value_parser = size::parse)]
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
        let Self::Set {
            install,
            install_flag,
            tenant,
            namespace,
            max_bytes,
            max_keys,
            max_journal_rows,
        } = self;
        let operator = globals.operator().await?;
        let target = match install.or(install_flag) {
            Some(name) => {
                QuotaTarget::Install(operator.find_install(&name).await?, namespace.as_deref())
            }
            None => {
                QuotaTarget::Tenant(operator.tenant(&tenant.unwrap_or_default()).await?.tenant_id)
            }
        };
        let limits =
            operator.set_quota(target, Limits { max_keys, max_bytes, max_journal_rows }).await?;
        Ok(Report::new(json!(limits), "Quota set; `alga-host usage` shows it"))
    }
}
