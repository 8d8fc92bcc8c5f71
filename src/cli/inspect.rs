//! `usage`, `audit`, `verify`, `sweep` and `migrate`: looking after the store.

use super::{
    options::Globals,
    output::{Report, progress, table},
};
use crate::{
    backend::{AuditFilter, Database, OPERATOR_PATIENCE, Tenant},
    model::Millis,
    operator::Operator,
};
use anyhow::Result;
use clap::{Args, value_parser};
use serde_json::json;
use std::time::{SystemTime, UNIX_EPOCH};
use uuid::Uuid;

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct Subject {
    /// The install's id; see `alga-host installs`
    install: Option<Uuid>,
    /// A tenant instead; a name or a UUID
    #[arg(long)]
    tenant: Option<String>,
}

impl Subject {
    pub async fn usage(self, globals: &Globals) -> Result<Report> {
        let operator = globals.operator().await?;
        let (shown, mut rows) = match self.install {
            Some(install) => {
                let shown = operator.install_usage(install).await?;
                let mut rows = shown["namespaces"].as_array().cloned().unwrap_or_default();
                rows.extend([shown.clone(), shown["tenant"].clone()]);
                (shown, rows)
            }
            None => {
                let tenant = operator.tenant(&self.tenant.unwrap_or_default()).await?;
                let shown = operator.tenant_usage(tenant.tenant_id).await?;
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
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Millis>,
    /// Only before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Millis>,
    /// Show at most this many, the newest
    #[arg(long, default_value_t = 1000, value_name = "N", value_parser = value_parser!(i64).range(1..=100_000_000))]
    limit: i64,
}

fn parse_time(text: &str) -> Result<Millis, String> {
    let Ok(ago) = humantime::parse_duration(text) else {
        return format!("{text}T00:00:00Z").parse().or_else(|_| text.parse());
    };
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    Ok(Millis(now.saturating_sub(ago).as_millis() as i64))
}

impl Audit {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let Self { subject, namespace, key, since, until, limit } = self;
        let (operator, filter) = (
            globals.operator().await?,
            AuditFilter { namespace, key, since, until, limit: limit + 1 },
        );
        let mut rows = match subject.install {
            Some(install) => operator.audit_install(install, &filter).await?,
            None => operator.audit_tenant(&subject.tenant.unwrap_or_default(), &filter).await?,
        };
        let truncated = rows.len() as i64 > limit;
        let items = json!(rows.split_off(truncated.into()));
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
        let more =
            if truncated { "Older rows are left out; raise --limit or pass --until." } else { "" };
        Ok(Report::new(
            json!({"items": items, "truncated": truncated}),
            table(&items, &columns) + more,
        ))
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
        let tenants = self.tenants.find(&operator).await?;
        let bar = progress(Some(tenants.len() as u64), "verifying {wide_bar} {pos}/{len} tenants");
        let mut findings = Vec::new();
        for tenant in bar.wrap_iter(tenants.iter()) {
            findings.extend(operator.verify(tenant.tenant_id, self.repair).await?);
        }
        let (ok, count) = (findings.iter().all(|finding| finding.repaired), tenants.len());
        let columns = [
            ("TENANT", "/tenantId"),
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
        Ok(Report::new(json!({"ok": ok, "tenants": count, "findings": findings}), text)
            .failing_if(!ok))
    }
}

#[derive(Args)]
pub struct Tenants {
    /// Only this tenant; a name or a UUID
    #[arg(long)]
    tenant: Option<String>,
}

impl Tenants {
    async fn find(&self, operator: &Operator) -> Result<Vec<Tenant>> {
        Ok(match &self.tenant {
            Some(tenant) => vec![operator.tenant(tenant).await?],
            None => operator.database.reader().await?.tenants().await?,
        })
    }

    pub async fn sweep(self, globals: &Globals) -> Result<Report> {
        let operator = globals.operator().await?;
        let tenants = self.find(&operator).await?;
        for tenant in &tenants {
            operator.sweep(tenant.tenant_id).await?;
        }
        Ok(Report::new(
            json!({"tenants": tenants.len()}),
            format!("Swept {} tenants", tenants.len()),
        ))
    }
}

#[derive(Args)]
pub struct Migrate {
    /// The schema version to step to [default: the newest]
    #[arg(long, value_name = "VERSION")]
    to: Option<usize>,
    /// Step down to 0 although that erases tenants
    #[arg(long)]
    force: bool,
}

impl Migrate {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let database =
            Database::connect(&globals.config().database_url, 2, OPERATOR_PATIENCE).await?;
        let done = database.migrate(self.to, self.force).await?;
        database.close().await;
        let citus = if done.distributed { ", distributed by Citus" } else { "" };
        Ok(Report::new(
            json!(done),
            format!("The schema was at version {} and is at {}{citus}", done.from, done.to),
        ))
    }
}
