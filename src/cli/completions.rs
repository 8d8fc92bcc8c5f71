//! `completions`

use super::{Arguments, terminal::output::Report};
use anyhow::Result;
use clap::{Args, CommandFactory};
use clap_complete::Shell;
use serde_json::json;

const HOW_TO_LOAD: &str = "\
To load it in each new shell:
  bash, in ~/.bashrc:    source <(alga-host completions bash)
  zsh, in ~/.zshrc:      source <(alga-host completions zsh)
  fish, in config.fish:  alga-host completions fish | source";

#[derive(Args)]
#[command(after_help = HOW_TO_LOAD)]
pub struct Completions {
    /// The shell to write it for
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Result<Report> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "alga-host", &mut script);
        // For bash, clap_complete 4.6 takes the hyphen in our name for a command in half of its labels.
        let script = String::from_utf8(script)?.replace("alga__subcmd__host", "alga__host");
        Ok(Report::new(json!({"shell": self.shell.to_string(), "script": script}), script))
    }
}
