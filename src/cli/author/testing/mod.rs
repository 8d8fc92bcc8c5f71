//! `test`: a project's own unit tests, run natively against a throwaway host.

mod each_test;
mod host;
mod processes;

pub use each_test::{EACH_TEST_VERB, run_each_test};

use super::{dev::build, project::warn};
use crate::cli::options::{Globals, GuestLimits, sqlite_url};
use crate::cli::terminal::output::Report;
use crate::{Config, installs::Package, model::secret::new_key};
use anyhow::{Context, Result, ensure};
use clap::Args;
use host::TestHost;
use serde_json::json;
use std::path::{Path, PathBuf};
use std::{env, ffi::OsString, io::stderr};
use tokio::process::Command;

/// A project's own script comes before the SDK's.
const SCRIPTS: [&str; 2] = ["test.sh", "sdk/test.sh"];
/// Tells the SDK where the host is, as `SECRET@ADDRESS`.
const HOST_VARIABLE: &str = "ALGA_TEST_HOST";
/// Names the storage that a process uses. One that is inherited would make all tests share it.
const TEST_VARIABLE: &str = "ALGA_TEST_ID";
/// This program, which the Rust SDK's script hands to cargo as its runner.
const PROGRAM_VARIABLE: &str = "ALGA_TEST_PROGRAM";
/// Has the SDK send requests and jobs to the built component.
const BUILT_VARIABLE: &str = "ALGA_TEST_BUILT";

#[derive(Args)]
pub struct Test {
    /// The project's folder. It need not have been built, and --database is not used
    #[arg(default_value = ".", allow_hyphen_values = true)]
    dir: PathBuf,
    /// Build the project, and run the tests' requests and jobs on the component, in the sandbox
    #[arg(long)]
    built: bool,
    /// Passed on to vitest, pytest or cargo test
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
    #[command(flatten)]
    limits: GuestLimits,
}

impl Test {
    pub async fn run(mut self, globals: &Globals) -> Result<Report> {
        // As in `alga-host test -k name`.
        if self.dir.to_string_lossy().starts_with('-') {
            self.arguments.insert(0, std::mem::replace(&mut self.dir, ".".into()).into());
        }
        let script = find_script(&self.dir)?;
        if self.built && self.dir.join(build::SCRIPT).is_file() {
            build::Builder::new(&self.dir).build(false).await?;
        }
        let package = match self.built {
            true => Package::read(&self.dir).await?,
            false => Package::read_without_component(&self.dir).await?,
        };
        warn(&package);

        let data = tempfile::Builder::new().prefix("alga-test-").tempdir();
        let data = data.context("cannot make a temporary folder")?;

        let config = self.limits.apply(Config {
            secret_keys: new_key()?,
            max_instances: Config::new("").max_instances,
            developing: true,
            ..globals.config().with_only(sqlite_url(&data.path().join("alga.db")))
        });
        let host = TestHost::start(config, package).await?;

        let mut runner = Command::new("sh");
        runner.arg(script).args(&self.arguments).current_dir(&self.dir);
        runner.env(HOST_VARIABLE, host.locator()).env_remove(TEST_VARIABLE);
        runner.env(PROGRAM_VARIABLE, env::current_exe().context("cannot find this program")?);
        // A guest's local time is UTC.
        runner.env("TZ", "UTC").env(BUILT_VARIABLE, if self.built { "1" } else { "" });
        if globals.json {
            runner.stdout(stderr());
        }
        let status = processes::run_and_leave_nothing(runner).await;
        host.stop().await;
        let status = status?;
        Ok(Report::new(json!({"passed": status == 0, "exitStatus": status}), "").exiting(status))
    }
}

fn find_script(project: &Path) -> Result<&'static str> {
    let dir = project.display();
    ensure!(
        project.join("manifest.json").is_file(),
        "{dir} has no manifest.json; start a project with `alga-host new`"
    );
    SCRIPTS.into_iter().find(|script| project.join(script).is_file()).with_context(|| {
        if project.join("sdk/wit/storage.wit").is_file() {
            format!(
                "the SDK in {dir} is too old to run tests; refresh it with `alga-host sdk {dir}`"
            )
        } else {
            format!("{dir} has no copy of the SDK in sdk/, and no test.sh that runs its tests")
        }
    })
}
