//! `grant`, `revoke` and `quota`.

use super::naming::One;
use crate::admin::{Admin, INSTALL_HELP, NamespaceAccess, Origins, Quota};
use crate::cli::terminal::origins;
use crate::cli::terminal::output::{Report, warn_of};
use anyhow::Result;
use clap::{ArgGroup, Args, Subcommand};

#[derive(Args)]
#[command(group(ArgGroup::new("to").required(true).args(["namespace", "origins", "public"])))]
#[command(group(ArgGroup::new("either").args(["access", "origins", "public"])))]
pub struct Grant {
    #[command(flatten)]
    one: One,
    #[command(flatten)]
    access: Option<NamespaceAccess>,
    #[command(flatten)]
    origins: Origins,
    /// The routes that the manifest lets anyone call
    #[arg(long)]
    public: bool,
}

pub async fn grant(
    admin: Admin,
    Grant { one, access, origins, public }: Grant,
    granted: bool,
) -> Result<Report> {
    if public {
        let text = if granted {
            "Its public routes are open"
        } else {
            "Its public routes need a credential now"
        };
        return Ok(Report::new(admin.set_public_routes(one.install, granted).await?, text));
    }
    let Some(NamespaceAccess { namespace, access }) = access else {
        let changed = match granted {
            true => admin.grant_origins(one.install, &origins.origins).await?,
            false => admin.revoke_origins(one.install, &origins.origins).await?,
        };
        warn_of(&changed.warnings);
        return Ok(Report::new(&changed, origins::listing(&changed.origins)));
    };
    let now = match granted {
        true => admin.grant(one.install, &namespace, &access).await?,
        false => admin.revoke(one.install, &namespace, &access).await?,
    };
    let said = if now.access.is_empty() { "no".to_owned() } else { now.access.join(" and ") };
    Ok(Report::new(now, format!("The install now has {said} access to {namespace}")))
}

#[derive(Subcommand)]
pub enum QuotaVerb {
    /// Set a quota. One below what is stored erases nothing; it only stops growth
    #[command(group(ArgGroup::new("whose").required(true)))]
    #[command(group(ArgGroup::new("what").required(true).multiple(true).args(["max_bytes", "max_keys", "max_journal_rows", "history_days", "max_history_bytes"])))]
    Set {
        #[arg(group = "whose", help = INSTALL_HELP)]
        install: Option<String>,
        #[arg(long = "install", group = "whose", hide = true, value_name = "INSTALL")]
        install_flag: Option<String>,
        /// A tenant instead; a name or a UUID
        #[arg(long, group = "whose")]
        tenant: Option<String>,
        #[command(flatten)]
        quota: Quota,
    },
}

pub async fn quota(admin: Admin, verb: QuotaVerb) -> Result<Report> {
    let QuotaVerb::Set { install, install_flag, tenant, quota } = verb;
    let limits = match install.or(install_flag) {
        Some(install) => {
            admin.set_quota(install, quota.namespace.as_deref(), quota.limits()).await?
        }
        None => admin.set_tenant_quota(tenant.unwrap_or_default(), quota.tenant_limits()?).await?,
    };
    Ok(Report::new(limits, "Quota set; `alga-host usage` shows it"))
}
