//! Runs a project's build.sh, ahead of the edit where the script allows that.

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process_group};
use std::path::{Path, PathBuf};
use std::{fs, io::stderr, process::Stdio};
use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};

pub const SCRIPT: &str = "build.sh";
/// A script that names this variable is started with it set, before there is an edit. It does what
/// does not depend on `src/`, and then waits for a line on its standard input.
const AHEAD_VARIABLE: &str = "ALGA_BUILD_AHEAD";

pub struct Builder {
    dir: PathBuf,
    ahead: Option<Ahead>,
}

/// A script that was started ahead. It leads a process group, so that all of it can be stopped.
struct Ahead(Child);

impl Drop for Ahead {
    fn drop(&mut self) {
        // A child has no id once it has been waited for, so this reaches no later owner of the id.
        if let Some(group) = self.0.id().and_then(|id| Pid::from_raw(id as i32)) {
            let _ = kill_process_group(group, Signal::TERM);
        }
    }
}

impl Builder {
    pub fn new(dir: &Path) -> Self {
        Self { dir: dir.to_owned(), ahead: None }
    }

    /// `is_src_only` says that nothing outside `src/` has changed since the last build.
    pub async fn build(&mut self, is_src_only: bool) -> Result<()> {
        if !is_src_only {
            self.ahead = None;
        }
        let status = match self.release().await {
            Some(mut released) => {
                self.start_ahead();
                released.0.wait().await
            }
            None => self.command().stdin(Stdio::null()).kill_on_drop(true).status().await,
        };
        let status = status.context("cannot run sh")?;
        ensure!(status.success(), "{SCRIPT} failed ({status})");
        Ok(())
    }

    /// Lets the script that was started ahead go on, unless it has ended by itself.
    async fn release(&mut self) -> Option<Ahead> {
        let mut ahead = self.ahead.take()?;
        ahead.0.try_wait().ok()?.is_none().then_some(())?;
        ahead.0.stdin.take()?.write_all(b"\n").await.ok()?;
        Some(ahead)
    }

    /// If this fails, the next build is only slower.
    pub fn start_ahead(&mut self) {
        let script = fs::read_to_string(self.dir.join(SCRIPT)).unwrap_or_default();
        if self.ahead.is_none() && script.contains(AHEAD_VARIABLE) {
            let mut command = self.command();
            command.env(AHEAD_VARIABLE, "1").stdin(Stdio::piped()).process_group(0);
            self.ahead = command.spawn().ok().map(Ahead);
        }
    }

    fn command(&self) -> Command {
        let mut command = Command::new("sh");
        command.arg(SCRIPT).current_dir(&self.dir).env_remove(AHEAD_VARIABLE).stdout(stderr());
        command
    }
}
