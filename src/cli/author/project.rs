//! `new`, `check` and `wit`: commands that need no database.

use super::scaffold::{self, Language, Template};
use crate::cli::options::Globals;
use crate::cli::terminal::origins;
use crate::cli::terminal::output::{Report, warn_of, while_compiling};
use crate::{installs::Package, metrics::Metrics, model::limits::NAMESPACES, runtime::Runtime};
use anyhow::{Result, ensure};
use clap::Args;
use serde_json::json;
use std::{path::PathBuf, sync::Arc};

#[derive(Args)]
pub struct New {
    /// A folder that is new or empty
    dir: PathBuf,
    /// The language to write the extension in [default: rust, or the template's]
    #[arg(long, value_enum)]
    language: Option<Language>,
    /// Start from a web framework, with a job and tests
    #[arg(long, value_enum)]
    template: Option<Template>,
}

impl New {
    pub fn run(self) -> Result<Report> {
        let language =
            self.template.map(Template::language).or(self.language).unwrap_or(Language::Rust);
        ensure!(
            self.language.is_none_or(|given| given == language),
            "that template is in another language; leave --language out"
        );
        scaffold::create(&self.dir, language, self.template)?;
        let dir = self.dir.display().to_string();
        Ok(Report::new(
            json!({"dir": dir}),
            format!(
                "Created {dir}. Run it with: alga-host dev {dir}\nTest it with: alga-host test {dir}"
            ),
        ))
    }
}

#[derive(Args)]
pub struct Check {
    /// The folder that holds manifest.json, or a .tar.zst bundle
    dir: PathBuf,
}

impl Check {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let package = Package::read(&self.dir).await?;
        let runtime = Runtime::new(globals.config().runtime_settings(), Arc::new(Metrics::new()))?;
        let refusing = while_compiling(runtime.check(&package)).await?;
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
        let first_use = definition.opens_on_first_use();
        let mut listed: Vec<_> = namespaces.iter().map(label).collect();
        listed.extend(first_use.then(|| format!("any {NAMESPACES}, opened on first use")));
        let mut text = format!(
            "{name} {version} can be installed{kind}. Namespaces: {}{}",
            if listed.is_empty() { "none".into() } else { listed.join(", ") },
            origins::line("It asks to call", &definition.origins)
        );
        let (queues, schedules) = (&definition.jobs.queues, &definition.jobs.schedules);
        let timed = schedules.iter().map(|it| format!("{} ({})", it.name, it.timing()));
        text += &origins::line("Anyone may call", &definition.public_routes);
        text += &origins::line("Queues", &Vec::from_iter(queues.iter().map(|it| &it.name)));
        text += &origins::line("Schedules", &Vec::from_iter(timed));
        if !refusing.is_empty() {
            text += &format!(
                "\nThese imports refuse every call unless the platform's server is configured: {}",
                refusing.join(", ")
            );
        }
        Ok(Report::new(
            json!({"name": name, "version": version, "namespaces": namespaces, "opensOnFirstUse": first_use, "capabilities": definition.capabilities, "refusingInterfaces": refusing, "secretNamespaces": secrets, "origins": definition.origins, "publicRoutes": definition.public_routes, "queues": queues, "schedules": schedules, "storageOnly": storage_only, "warnings": package.warnings}),
            text,
        ))
    }
}

pub fn warn(package: &Package) {
    warn_of(&package.warnings);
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
