//! The verbs of an install's life.

use super::{
    authoring::warn,
    options::{Globals, actor},
    origins,
    output::{Report, Tally, table, while_compiling},
};
use crate::{
    backend::InstallRow,
    installs::Package,
    operator::{self, Succession, Transition, Upgraded},
};
use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};
use std::path::PathBuf;
use uuid::Uuid;

const COLUMNS: [(&str, &str); 5] = [
    ("INSTALL", "/installId"),
    ("TENANT", "/tenantId"),
    ("EXTENSION", "/name"),
    ("VERSION", "/version"),
    ("STATE", "/state"),
];

fn summary(row: &InstallRow) -> Value {
    json!({"tenantId": row.store.tenant, "installId": row.store.install, "state": row.state})
}

/// Prints the package's warnings, and returns what `--json` says of its new install.
fn report_installed(row: &InstallRow, package: &Package) -> Value {
    warn(package);
    let mut summary = summary(row);
    summary["warnings"] = json!(package.warnings);
    summary["origins"] = json!(package.definition.origins);
    summary
}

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
        let row = operator.install(tenant.tenant_id, &package, self.id).await?;
        Ok(Report::new(
            report_installed(&row, &package),
            format!(
                "Installed {} {} for {}: {}{}",
                row.name,
                row.version,
                tenant.name,
                row.store.install,
                origins::line("It may call", &package.definition.origins)
            ),
        ))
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
        let tenant = match self.tenant {
            Some(tenant) => Some(operator.tenant(&tenant).await?.tenant_id),
            None => None,
        };
        let installs = json!(operator.list_installs(tenant).await?);
        Ok(Report::new(json!({"installs": installs}), table(&installs, &COLUMNS)))
    }
}

#[derive(Args)]
pub struct One {
    /// The install's id; see `alga-host installs`
    pub install: Uuid,
}

impl One {
    pub async fn show(self, globals: &Globals) -> Result<Report> {
        let shown = globals.operator().await?.show_install(self.install).await?;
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
        let row = globals.operator().await?.transition(self.install, transition).await?;
        let undo = matches!(transition, Transition::Uninstall)
            .then_some("; `alga-host restore` brings it back within 30 days");
        Ok(Report::new(
            summary(&row),
            format!(
                "Install {} is {}{}",
                self.install,
                row.state.as_str(),
                undo.unwrap_or_default()
            ),
        ))
    }
}

#[derive(Args)]
pub struct Upgrade {
    #[command(flatten)]
    old: One,
    /// The folder that holds the new version's manifest.json, or its .tar.zst bundle
    dir: PathBuf,
    /// The id for the new install
    #[arg(long, value_name = "UUID")]
    id: Option<Uuid>,
    /// Keep the install's id, so that its URLs stay
    #[arg(long, conflicts_with = "id")]
    keep_id: bool,
    /// Go on although the component is lost, a secret namespace becomes plain, new indexes pass a quota, or stored records fail the new schemas or lose their namespace; they are kept
    #[arg(long)]
    force: bool,
}

impl Upgrade {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let host = globals.host().await?;
        let package = while_compiling(host.read_package(&self.dir)).await?;
        let succession =
            if self.keep_id { Succession::SameInstall } else { Succession::NewInstall(self.id) };
        let tally = Tally::new("indexing");
        let progress = &|done, all| tally.show(done, all);
        let upgrade =
            operator::Upgrade { package: &package, succession, force: self.force, progress };
        let Upgraded { row, new_origins } =
            host.operator(actor()).upgrade(self.old.install, &upgrade).await?;
        let mut report = report_installed(&row, &package);
        report["newOrigins"] = json!(new_origins);
        let news = origins::line("This version asks to call new origins", &new_origins);
        Ok(Report::new(
            report,
            format!("Upgraded to {} {}: {}{news}", row.name, row.version, row.store.install),
        ))
    }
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
        if !self.purge {
            return self.one.transition(globals, Transition::Uninstall).await;
        }
        let id = self.one.install;
        globals.operator().await?.purge(id, self.force).await?;
        Ok(Report::new(
            json!({"installId": id, "state": "purged"}),
            format!("Install {id} and its records are erased"),
        ))
    }
}
