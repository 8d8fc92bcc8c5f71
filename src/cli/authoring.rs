//! `new`, `check` and `wit`: verbs that need no database.

use super::{
    options::Globals,
    origins,
    output::{Report, remark, while_compiling},
    scaffold::{self, Language},
};
use crate::{installs::Package, metrics::Metrics, runtime::Runtime};
use anyhow::Result;
use clap::Args;
use serde_json::json;
use std::{path::PathBuf, sync::Arc};

#[derive(Args)]
pub struct New {
    /// A folder that is new or empty
    dir: PathBuf,
    /// The language to write the extension in
    #[arg(long, value_enum, default_value = "rust")]
    language: Language,
}

impl New {
    pub fn run(self) -> Result<Report> {
        scaffold::create(&self.dir, self.language)?;
        let dir = self.dir.display().to_string();
        Ok(Report::new(
            json!({"dir": dir}),
            format!("Created {dir}. Run it with: alga-host dev {dir}"),
        ))
    }
}

#[derive(Args)]
pub struct Check {
    /// The folder that holds manifest.json
    dir: PathBuf,
}

impl Check {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let package = Package::read(&self.dir).await?;
        let runtime = Runtime::new(globals.config().runtime_settings(), Arc::new(Metrics::new()))?;
        while_compiling(runtime.check(&package)).await?;
        warn(&package);
        let (Package { name, version, definition, .. }, storage_only) =
            (&package, package.component.is_none());
        let namespaces = definition.names();
        let secrets: Vec<_> = definition.secrets.keys().collect();
        let label = |name: &&str| match definition.secrets.contains_key(*name) {
            true => format!("{name} (secret)"),
            false => (*name).to_owned(),
        };
        let kind = if storage_only { " as storage only" } else { "" };
        let text = format!(
            "{name} {version} can be installed{kind}. Namespaces: {}{}",
            namespaces.iter().map(label).collect::<Vec<_>>().join(", "),
            origins::line("It asks to call", &definition.origins)
        );
        Ok(Report::new(
            json!({"name": name, "version": version, "namespaces": namespaces, "secretNamespaces": secrets, "origins": definition.origins, "storageOnly": storage_only, "warnings": package.warnings}),
            text,
        ))
    }
}

pub fn warn(package: &Package) {
    package.warnings.iter().for_each(|warning| remark(&format!("warning: {warning}")));
}

#[derive(Args)]
pub struct Wit {
    /// The folder to write storage.wit into
    dir: PathBuf,
}

impl Wit {
    pub fn run(self) -> Result<Report> {
        let file = scaffold::write_wit(&self.dir)?.display().to_string();
        Ok(Report::new(json!({"file": file}), format!("Wrote {file}")))
    }
}
