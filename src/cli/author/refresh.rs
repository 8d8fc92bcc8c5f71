//! `sdk`: brings a project's copy of the SDK, and its build script, up to this host's.

use super::scaffold::{self, BUILD_SCRIPT, CHECKSUMS, Language};
use crate::cli::terminal::output::Report;
use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde_json::json;
use std::path::{Path, PathBuf};
use std::{fs, io::ErrorKind};

const MARKERS: [(&str, Language); 3] = [
    ("sdk/Cargo.toml", Language::Rust),
    ("sdk/package.json", Language::Typescript),
    ("sdk/alga_storage", Language::Python),
];

#[derive(Args)]
pub struct Sdk {
    /// The project's folder
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// The project's language; needed only if sdk/ is gone
    #[arg(long, value_enum)]
    language: Option<Language>,
    /// Only say what would change
    #[arg(long)]
    dry_run: bool,
}

/// What is to be done with a file that differs from this host's.
enum Change {
    Add,
    Update,
    /// An SDK works only as a whole, so a file that was edited is replaced too, and kept here.
    UpdateAndKeep(String),
    /// The build script is the author's once it has been edited.
    Leave,
}

impl Sdk {
    pub fn run(self) -> Result<Report> {
        let language = self.language()?;
        let recorded = fs::read_to_string(self.dir.join(CHECKSUMS)).unwrap_or_default();
        let written_by_host: Vec<_> = recorded.lines().collect();
        let mut changes = Vec::new();
        for (path, text) in scaffold::refreshable(language) {
            let change = self.plan(&path, text, &written_by_host)?;
            changes.extend(change.map(|change| (path, text, change)));
        }
        if !self.dry_run {
            for (path, text, change) in &changes {
                self.apply(path, text, change)?;
            }
            scaffold::write_checksums(&self.dir, language)?;
        }
        Ok(self.report(&changes))
    }

    fn language(&self) -> Result<Language> {
        let dir = self.dir.display();
        ensure!(
            self.dir.join("manifest.json").is_file(),
            "{dir} has no manifest.json; start a project with `alga-host new`"
        );
        let is_empty = !fs::read_dir(self.dir.join("sdk")).is_ok_and(|mut it| it.next().is_some());
        ensure!(
            is_empty || self.dir.join("sdk/wit/storage.wit").is_file(),
            "{dir}/sdk has no wit/storage.wit, so it may not be the SDK; move it away, and give --language"
        );
        let found = MARKERS.iter().find(|(marker, _)| self.dir.join(marker).exists());
        match (found, self.language) {
            (Some((marker, found)), Some(given)) if *found != given => {
                bail!("{dir} has {marker}, of another language's SDK; leave --language out")
            }
            (Some((_, language)), _) => Ok(*language),
            (None, given) => given.with_context(|| {
                format!("{dir} has no SDK in sdk/; to give it one, name its --language")
            }),
        }
    }

    fn plan(&self, path: &str, text: &str, written_by_host: &[&str]) -> Result<Option<Change>> {
        let is_script = path == BUILD_SCRIPT;
        let mut parts = Path::new(path).ancestors().filter(|it| !it.as_os_str().is_empty());
        if let Some(link) = parts.find(|part| self.dir.join(part).is_symlink()) {
            // What it leads to may be a checkout, or be shared with other projects.
            ensure!(
                is_script,
                "{} is a link, so nothing was changed",
                self.dir.join(link).display()
            );
            return Ok(Some(Change::Leave));
        }
        let old = match fs::read(self.dir.join(path)) {
            Ok(old) => old,
            // A project without the script is built in some other way.
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Ok((!is_script).then_some(Change::Add));
            }
            Err(error) => bail!("cannot read {}: {error}", self.dir.join(path).display()),
        };
        // Git on Windows changes the ends of lines, which is no edit.
        let as_written = String::from_utf8_lossy(&old).replace("\r\n", "\n");
        Ok(if old == text.as_bytes() {
            None
        } else if written_by_host.contains(&&*scaffold::checksum(path, &as_written)) {
            Some(Change::Update)
        } else if is_script {
            Some(Change::Leave)
        } else {
            let mut copy = format!("{path}.orig");
            while self.dir.join(&copy).symlink_metadata().is_ok() {
                copy += ".orig";
            }
            Some(Change::UpdateAndKeep(copy))
        })
    }

    fn apply(&self, path: &str, text: &str, change: &Change) -> Result<()> {
        let file = self.dir.join(path);
        match change {
            Change::Leave => return Ok(()),
            Change::UpdateAndKeep(copy) => fs::rename(&file, self.dir.join(copy))
                .with_context(|| format!("cannot keep a copy of {}", file.display()))?,
            Change::Add | Change::Update => {}
        }
        scaffold::write(&file, text)
    }

    fn report(&self, changes: &[(String, &str, Change)]) -> Report {
        let (mut text, mut listed) = (String::new(), Vec::new());
        for (path, _, change) in changes {
            let (word, copy) = match change {
                Change::Add => ("added", None),
                Change::Update => ("updated", None),
                Change::UpdateAndKeep(copy) => ("updated", Some(copy)),
                Change::Leave => ("kept", None),
            };
            let note = match change {
                Change::UpdateAndKeep(copy) => format!(" (it was edited; yours is in {copy})"),
                Change::Leave => " (it was edited; `alga-host new` writes today's)".into(),
                Change::Add | Change::Update => String::new(),
            };
            text += &format!("{word:<8}{path}{note}\n");
            listed.push(json!({"path": path, "change": word, "copy": copy}));
        }
        let dir = self.dir.display();
        let is_changed = changes.iter().any(|(.., change)| !matches!(change, Change::Leave));
        text += &match (is_changed, self.dry_run) {
            (false, _) => format!("The SDK in {dir} was up to date already."),
            (true, true) => "This was a dry run, and nothing was written.".into(),
            (true, false) => format!("The SDK in {dir} is now up to date."),
        };
        Report::new(json!({"dir": dir.to_string(), "dryRun": self.dry_run, "files": listed}), text)
    }
}
