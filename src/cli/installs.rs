//! The verbs of an install's life.

use super::{
    naming::One,
    options::{Globals, actor},
    origins,
    output::{Report, table, warn_of, while_compiling},
};
use crate::operator::{Purge, StateChange, Transition};
use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};
use std::path::PathBuf;
use uuid::Uuid;

const COLUMNS: [(&str, &str); 5] = [
    ("INSTALL", "/installId"),
    ("TENANT", "/tenantName"),
    ("EXTENSION", "/name"),
    ("VERSION", "/version"),
    ("STATE", "/state"),
];

/// Empty unless one of the namespaces has an index.
fn indexes_table(grants: &Value) -> String {
    let mut rows = Vec::new();
    for grant in grants.as_array().into_iter().flatten() {
        let indexes = grant["indexes"].as_array().into_iter().flatten();
        rows.extend(indexes.map(|index| json!([grant["namespace"], index])));
    }
    let columns = [
        ("NAMESPACE", "/0"),
        ("INDEX", "/1/name"),
        ("FIELDS", "/1/fields"),
        ("UNIQUE", "/1/unique"),
    ];
    if rows.is_empty() { String::new() } else { format!("\n{}", table(&json!(rows), &columns)) }
}

/// Empty unless the install's manifest has the platform's form.
fn platform_lines(shown: &Value) -> String {
    let Some(capabilities) = shown["capabilities"].as_array() else { return String::new() };
    let names: Vec<_> = capabilities.iter().filter_map(Value::as_str).collect();
    let mut text = format!(
        "\nCapabilities: {}",
        if names.is_empty() { "none".into() } else { names.join(", ") }
    );
    if let Some(most) = shown["firstUse"]["maxNamespaces"].as_u64() {
        text += &format!("\nIt opens up to {most} namespaces on first use");
    }
    let withheld = &shown["firstUse"]["withheldInAdvance"];
    if withheld.get(0).is_some() {
        let columns = [("NOT YET OPEN", "/namespace"), ("WITHHELD", "/withheld")];
        text += &format!("\n{}", table(withheld, &columns));
    }
    text
}

#[derive(Args)]
pub struct Install {
    /// The folder that holds manifest.json, or a .tar.zst bundle
    dir: PathBuf,
    /// A name or a UUID
    #[arg(long)]
    tenant: String,
    /// The id that the platform already uses for this install
    #[arg(long, value_name = "UUID")]
    id: Option<Uuid>,
}

impl Install {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let host = globals.host().await?;
        let operator = host.operator(actor());
        let tenant = operator.tenant(&self.tenant).await?;
        let package = while_compiling(host.read_package(&self.dir)).await?;
        let new = operator.install(tenant.tenant_id, &package, self.id).await?;
        warn_of(&new.warnings);
        let text = format!(
            "Installed {} {} for {}: {}",
            new.name, new.version, tenant.name, new.install_id
        );
        Ok(Report::new(json!(new), text + &origins::line("It may call", &new.origins)))
    }
}

#[derive(Args)]
pub struct List {
    /// Only this tenant's; a name or a UUID
    #[arg(long)]
    tenant: Option<String>,
}

impl List {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let operator = globals.operator().await?;
        let tenant = operator.only_tenant(self.tenant.as_deref()).await?;
        let listed = json!(operator.list_installs(tenant).await?);
        Ok(Report::listing(&listed, table(&listed["installs"], &COLUMNS)))
    }
}

impl One {
    pub async fn show(self, globals: &Globals) -> Result<Report> {
        let (operator, id) = self.find(globals).await?;
        let shown = json!(operator.show_install(id).await?);
        let grants = [
            ("NAMESPACE", "/namespace"),
            ("ASKED", "/asked"),
            ("GRANTED", "/granted"),
            ("SCHEMA", "/hasSchema"),
            ("SECRET", "/secret"),
        ];
        let mut text =
            format!("{}\n{}", table(&json!([shown]), &COLUMNS), table(&shown["grants"], &grants));
        text += &indexes_table(&shown["grants"]);
        text += &platform_lines(&shown);
        text += &format!("\n{}", origins::listing(&shown["origins"]));
        Ok(Report::new(shown, text))
    }

    pub async fn transition(self, globals: &Globals, transition: Transition) -> Result<Report> {
        let (operator, id) = self.find(globals).await?;
        Ok(report_state(&operator.transition(id, transition).await?, ""))
    }

    pub async fn restore(self, globals: &Globals) -> Result<Report> {
        Ok(report_state(&globals.operator().await?.restore(&self.install).await?, ""))
    }
}

fn report_state(change: &StateChange, more: &str) -> Report {
    Report::new(json!(change), format!("Install {} is {}{more}", change.install_id, change.state))
}

#[derive(Args)]
pub struct Uninstall {
    #[command(flatten)]
    one: One,
    /// Erase its records now, for good
    #[arg(long)]
    purge: bool,
    /// Erase masked records too
    #[arg(long, requires = "purge")]
    force: bool,
}

impl Uninstall {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let purge = Purge::from_flags(self.purge, self.force);
        let change = globals.operator().await?.uninstall(&self.one.install, purge).await?;
        if purge == Purge::No {
            return Ok(report_state(
                &change,
                "; `alga-host restore` brings it back within 30 days",
            ));
        }
        let text = format!("Install {} and its records are erased", change.install_id);
        Ok(Report::new(json!(change), text))
    }
}
