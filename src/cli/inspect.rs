//! `usage`, `audit`, `verify`, `sweep` and `migrate`: looking after the store.

use super::{
    naming::INSTALL_HELP,
    options::Globals,
    output::{Report, progress, table},
};
use crate::{
    model::Millis,
    operator::{self, AuditOptions, InstallName, parse_moment},
};
use anyhow::Result;
use clap::{Args, value_parser};
use serde_json::json;

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct Subject {
    #[arg(help = INSTALL_HELP)]
    install: Option<InstallName>,
    /// A tenant instead; a name or a UUID
    #[arg(long)]
    tenant: Option<String>,
}

impl Subject {
    pub async fn usage(self, globals: &Globals) -> Result<Report> {
        let operator = globals.operator().await?;
        let (shown, mut rows) = match self.install {
            Some(install) => {
                let shown =
                    json!(operator.install_usage(operator.find_install(&install).await?).await?);
                let mut rows = shown["namespaces"].as_array().cloned().unwrap_or_default();
                rows.extend([shown.clone(), shown["tenant"].clone()]);
                (shown, rows)
            }
            None => {
                let tenant = operator.tenant(&self.tenant.unwrap_or_default()).await?;
                let shown = json!(operator.tenant_usage(tenant.tenant_id).await?);
                (shown.clone(), vec![shown])
            }
        };
        for (row, name) in rows.iter_mut().rev().zip(["(tenant)", "(install)"]) {
            row["namespace"] = name.into();
        }
        let columns = [
            ("NAMESPACE", "/namespace"),
            ("KEYS", "/keys"),
            ("MAX KEYS", "/maxKeys"),
            ("BYTES", "/bytes"),
            ("MAX BYTES", "/maxBytes"),
        ];
        Ok(Report::new(shown, table(&rows.into(), &columns)))
    }
}

#[derive(Args)]
pub struct Audit {
    #[command(flatten)]
    subject: Subject,
    /// Only this namespace
    #[arg(long, value_name = "NS")]
    namespace: Option<String>,
    /// Only this key
    #[arg(long, allow_hyphen_values = true)]
    key: Option<String>,
    /// Only from this time on: 2025-10-08T19:00:00Z, a date in UTC, or how long ago, as 2h
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    since: Option<Millis>,
    /// Only before this time
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    until: Option<Millis>,
    /// Show at most this many, the newest [default: 1000]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=100_000_000))]
    limit: Option<u32>,
}

impl Audit {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let Self { subject, namespace, key, since, until, limit } = self;
        let (operator, options) =
            (globals.operator().await?, AuditOptions { namespace, key, since, until, limit });
        let trail = match subject.install {
            Some(name) => {
                operator.audit_install(operator.find_install(&name).await?, &options).await?
            }
            None => operator.audit_tenant(&subject.tenant.unwrap_or_default(), &options).await?,
        };
        let columns = [
            ("AT", "/at"),
            ("BY", "/actorKind"),
            ("WHO", "/actorId"),
            ("ACTION", "/action"),
            ("NAMESPACE", "/namespace"),
            ("KEY", "/key"),
            ("REVISION", "/revision"),
            ("DETAIL", "/detail"),
        ];
        let more = match trail.truncated {
            true => "Older rows are left out; raise --limit or pass --until.",
            false => "",
        };
        let shown = json!(trail);
        Ok(Report::new(&shown, table(&shown["items"], &columns) + more))
    }
}

#[derive(Args)]
pub struct Verify {
    #[command(flatten)]
    tenants: Tenants,
    /// Set wrong counters to what the records add up to, and rebuild wrong index entries
    #[arg(long)]
    repair: bool,
}

impl Verify {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let operator = globals.operator().await?;
        let bar = progress(Some(0), "verifying {wide_bar} {pos}/{len} tenants");
        let advance = |done, all| {
            bar.set_length(all);
            bar.set_position(done);
        };
        let verified =
            operator.verify_tenants(self.tenants.tenant.as_deref(), self.repair, &advance).await?;
        let (findings, count) = (&verified.findings, verified.tenants);
        let columns = [
            ("TENANT", "/tenantName"),
            ("INSTALL", "/installId"),
            ("NAMESPACE", "/namespace"),
            ("REPAIRED", "/repaired"),
            ("PROBLEM", "/problem"),
        ];
        let text = match (findings.is_empty(), self.repair) {
            (true, _) => format!("No differences in {count} tenants"),
            (false, true) => table(&json!(findings), &columns),
            (false, false) => {
                table(&json!(findings), &columns) + "--repair mends counters and index entries."
            }
        };
        Ok(Report::new(json!(verified), text).failing_if(!verified.ok))
    }
}

#[derive(Args)]
pub struct Tenants {
    /// Only this tenant; a name or a UUID
    #[arg(long)]
    tenant: Option<String>,
}

impl Tenants {
    pub async fn sweep(self, globals: &Globals) -> Result<Report> {
        let swept = globals.operator().await?.sweep_tenants(self.tenant.as_deref()).await?;
        Ok(Report::new(json!(swept), format!("Swept {} tenants", swept.tenants)))
    }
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
        let databases = globals.patient_config().databases()?;
        let done = operator::migrate(&databases, self.on.as_deref(), self.to, self.force).await?;
        let (mut each, mut text) = (Vec::new(), String::new());
        for (name, migrated) in &done {
            let place = if databases.are_several() { format!(" of {name}") } else { String::new() };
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
        if databases.are_several() {
            report["databases"] = each.into();
        }
        Ok(Report::new(report, text))
    }
}
