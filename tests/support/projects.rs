//! Projects as an author makes them, outside the checkout.

use super::{BINARY, isolated, repo, run};
use std::{
    path::{Path, PathBuf},
    process::Command,
};
use tempfile::TempDir;

pub const LANGUAGES: [&str; 3] = ["rust", "typescript", "python"];

/// What `alga-host new` makes, in a temporary folder.
pub struct Project {
    dir: PathBuf,
    _parent: TempDir,
}

/// Builds share one folder, so that Rust's standard library and the SDK are compiled once.
pub fn build(script: &Path, arguments: &[&str]) {
    run(Command::new("sh")
        .arg(script)
        .args(arguments)
        .env("CARGO_TARGET_DIR", repo("target/guests")));
}

impl Project {
    /// The name must be one that no other test uses: it names the built file.
    pub fn new(language: &str, name: &str) -> Self {
        Self::made_with(&format!("--language={language}"), name)
    }

    pub fn made_with(flag: &str, name: &str) -> Self {
        let parent = TempDir::new().unwrap();
        let args = ["new", name, flag];
        run(isolated(BINARY).current_dir(&parent).args(args).as_std_mut());
        Self { dir: parent.path().join(name), _parent: parent }
    }

    pub fn path(&self) -> &Path {
        &self.dir
    }

    pub fn build(&self) {
        build(&self.dir.join("build.sh"), &[]);
    }

    /// Replaces the template's code with the scenario that all SDKs share, and builds that.
    pub fn become_scenario(&self, language: &str) {
        let files =
            [repo(&format!("sdk/scenario/{language}/src")), repo("sdk/scenario/manifest.json")];
        run(Command::new("cp").arg("-R").args(files).arg(&self.dir));
        self.build();
    }
}
