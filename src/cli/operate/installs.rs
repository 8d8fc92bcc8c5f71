//! The subcommands of an install's life.

use super::naming::One;
use crate::admin::{Admin, Erase, InstallDetails, NewInstall, OnlyTenant, StateChange};
use crate::cli::terminal::origins;
use crate::cli::terminal::output::{Report, table, warn_of, while_compiling};
use anyhow::Result;
use clap::Args;
use std::path::PathBuf;

const COLUMNS: &str = "install=installId tenant=tenantName extension=name version state";

#[derive(Args)]
pub struct Install {
    /// The folder that holds manifest.json, or a .tar.zst bundle
    dir: PathBuf,
    /// A name or a UUID
    #[arg(long)]
    tenant: String,
    #[command(flatten)]
    new: NewInstall,
}

pub async fn install(admin: Admin, Install { dir, tenant, new }: Install) -> Result<Report> {
    let tenant = admin.tenant(tenant).await?;
    let extension = while_compiling(admin.read(dir)).await?;
    let new = admin.install(tenant.tenant_id, &extension, new.id).await?;
    warn_of(&new.warnings);
    let text =
        format!("Installed {} {} for {}: {}", new.name, new.version, tenant.name, new.install_id);
    Ok(Report::new(
        &new,
        text + &origins::line("It may call", &new.origins)
            + &origins::line("Anyone may call", &new.public_routes),
    ))
}

pub async fn list(admin: Admin, only: OnlyTenant) -> Result<Report> {
    let listed = admin.installs(only.tenant.as_deref()).await?;
    Ok(Report::new(&listed, table(&listed.installs, COLUMNS)))
}

pub async fn show(admin: Admin, One { install }: One) -> Result<Report> {
    let shown = admin.show(install).await?;
    let InstallDetails { summary, grants, capabilities, first_use, .. } = &shown;
    let mut parts = vec![
        table([summary], COLUMNS),
        table(grants, "namespace asked granted schema=hasSchema secret files"),
    ];
    let indexes =
        grants.iter().flat_map(|it| it.indexes.iter().map(|index| (&it.namespace, index)));
    if let indexes @ [_, ..] = &Vec::from_iter(indexes)[..] {
        parts.push(table(
            indexes,
            "namespace=0 index=1/name fields=1/fields unique=1/unique each=1/each",
        ));
    }
    let totals = grants.iter().flat_map(|it| it.totals.iter().map(|total| (&it.namespace, total)));
    if let totals @ [_, ..] = &Vec::from_iter(totals)[..] {
        parts.push(table(totals, "namespace=0 total=1/name groupBy=1/groupBy sum=1/sum"));
    }
    if let Some(names) = capabilities {
        let names = if names.is_empty() { "none".into() } else { names.join(", ") };
        parts.push(format!("Capabilities: {names}"));
    }
    if let Some(it) = first_use {
        parts.push(format!("It opens up to {} namespaces on first use", it.max_namespaces));
        if !it.withheld_in_advance.is_empty() {
            parts.push(table(&it.withheld_in_advance, "notYetOpen=namespace withheld"));
        }
    }
    if !shown.queues.is_empty() {
        parts.push(table(&shown.queues, "queue=name maxAttempts timeoutSeconds concurrency"));
    }
    parts.extend(
        shown
            .previous_version
            .iter()
            .map(|it| format!("`alga-host rollback` returns to version {it}")),
    );
    parts.extend(shown.migration.map(|it| format!("Migration: {it:?}")));
    let public = if shown.public.open { "Anyone may call" } else { "Public routes, closed" };
    parts.push(origins::listing(&shown.origins) + &origins::line(public, &shown.public.routes));
    Ok(Report::new(&shown, parts.join("\n")))
}

#[derive(Args)]
pub struct Uninstall {
    #[command(flatten)]
    pub one: One,
    #[command(flatten)]
    pub erase: Erase,
}

impl From<StateChange> for Report {
    fn from(change: StateChange) -> Self {
        let what = match &*change.state {
            "purged" => "and its records are erased".into(),
            "uninstalled" => {
                "is uninstalled; `alga-host restore` brings it back within 30 days".into()
            }
            state => format!("is {state}"),
        };
        Self::new(&change, format!("Install {} {what}", change.install_id))
    }
}
