//! `usage`, `audit`, `verify`, `sweep` and `migrate`: looking after the store.

use super::naming::InstallOrTenant;
use crate::admin::{Admin, AuditOptions, OnlyTenant, Verify};
use crate::cli::options::Globals;
use crate::cli::terminal::output::{Report, Tally, table};
use crate::model::values::json::{Raw, to_text};
use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};

#[derive(Args)]
pub struct Usage {
    #[command(flatten)]
    whose: InstallOrTenant,
    /// Every tenant instead, with its invocations, CPU time and storage calls over the last day
    #[arg(long, group = "InstallOrTenant")]
    all: bool,
}

pub async fn usage(admin: Admin, Usage { whose, all }: Usage) -> Result<Report> {
    if all {
        let report = admin.usage_of_all().await?;
        let text =
            table(&report.items, "tenant=name keys bytes maxBytes invocations cpuMs storageCalls");
        return Ok(Report::new(&report, text).failing_if(!report.unreachable.is_empty()));
    }
    let json = match whose.install {
        Some(install) => to_text(&admin.usage(install).await?),
        None => to_text(&admin.tenant_usage(whose.tenant.unwrap_or_default()).await?),
    };
    let shown: Value = serde_json::from_str(&json)?;
    let mut rows = shown["namespaces"].as_array().cloned().unwrap_or_default();
    rows.extend([&shown].into_iter().chain(shown.get("tenant")).cloned());
    for (row, name) in rows.iter_mut().rev().zip(["(tenant)", "(install)"]) {
        row["namespace"] = name.into();
    }
    let mut text = table(&rows, "namespace keys maxKeys bytes maxBytes");
    rows.retain(|it| it["history"].is_object());
    if !rows.is_empty() {
        let (bytes, most) = (&shown["historyBytes"], &shown["maxHistoryBytes"]);
        let kept =
            table(rows, "namespace days=history/days bytes=history/bytes since=history/since");
        text += &format!("\nHistory takes {bytes} of {most} bytes\n{kept}");
    }
    Ok(Report::new(Raw(json), text))
}

#[derive(Args)]
pub struct Audit {
    #[command(flatten)]
    whose: InstallOrTenant,
    #[command(flatten)]
    options: AuditOptions,
}

pub async fn audit(admin: Admin, Audit { whose, options }: Audit) -> Result<Report> {
    let trail = match whose.install {
        Some(install) => admin.audit(install, &options).await?,
        None => admin.tenant_audit(whose.tenant.unwrap_or_default(), &options).await?,
    };
    let mut text =
        table(&trail.items, "at by=actorKind who=actorId action namespace key revision detail");
    text.extend(
        trail.truncated.then_some("Older rows are left out; raise --limit or pass --until."),
    );
    Ok(Report::new(trail, text))
}

pub async fn verify(admin: Admin, Verify { tenant, repair }: Verify) -> Result<Report> {
    let admin = Tally::new("verifying", "tenants").watch(&admin);
    let verified = admin.verify(tenant.as_deref(), repair).await?;
    let listed =
        table(&verified.findings, "tenant=tenantName install=installId namespace repaired problem");
    let text = match (verified.findings.is_empty(), repair) {
        (true, _) => format!("No differences in {} tenants", verified.tenants),
        (false, true) => listed,
        (false, false) => listed + "--repair mends counters and index entries.",
    };
    Ok(Report::new(&verified, text).failing_if(!verified.ok))
}

pub async fn sweep(admin: Admin, only: OnlyTenant) -> Result<Report> {
    let swept = admin.sweep(only.tenant.as_deref()).await?;
    Ok(Report::new(&swept, format!("Swept {} tenants", swept.tenants)))
}

#[derive(Args)]
pub struct Migrate {
    /// The schema version to step to [default: the newest]
    #[arg(long, value_name = "VERSION")]
    to: Option<usize>,
    /// Step down although that erases tenants (to 0), or forgets that they have moved (below 6)
    #[arg(long)]
    force: bool,
    /// Only this database: main, or eu for ALGA_DATABASE_URL_EU [default: each in turn]
    #[arg(long, value_name = "DATABASE")]
    on: Option<String>,
}

impl Migrate {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let config = globals.operator_config();
        let done = config.migrate(self.on.as_deref(), self.to, self.force).await?;
        let (mut each, mut text) = (Vec::new(), String::new());
        for (name, migrated) in &done {
            let place = if config.more_databases.is_empty() {
                String::new()
            } else {
                format!(" of {name}")
            };
            let citus = if migrated.distributed { ", distributed by Citus" } else { "" };
            text += &format!(
                "The schema{place} was at version {} and is at {}{citus}\n",
                migrated.from, migrated.to
            );
            let mut entry = json!(migrated);
            entry["database"] = json!(name);
            each.push(entry);
        }
        // The first one's fields also stand at the top, where programs look for those of the only one.
        let mut report = json!(done.first().map(|(_, migrated)| migrated));
        if !config.more_databases.is_empty() {
            report["databases"] = each.into();
        }
        Ok(Report::new(report, text))
    }
}
