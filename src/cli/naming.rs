//! The arguments that name an install.

use super::options::Globals;
use crate::operator::{InstallName, Operator};
use anyhow::{Context, Result};
use clap::Args;
use uuid::Uuid;

pub const INSTALL_HELP: &str =
    "A UUID, the start of one, or TENANT/EXTENSION-NAME; see `alga-host installs`";

#[derive(Args)]
pub struct One {
    #[arg(help = INSTALL_HELP)]
    pub install: InstallName,
}

impl One {
    pub async fn find(&self, globals: &Globals) -> Result<(Operator, Uuid)> {
        let operator = globals.operator().await?;
        let id = operator.find_install(&self.install).await?;
        Ok((operator, id))
    }
}

/// As [`One`], for the verbs that were released with `--install`, which still works.
#[derive(Args)]
pub struct OneOrFlag {
    #[arg(help = INSTALL_HELP, required_unless_present = "install_flag")]
    install: Option<InstallName>,
    #[arg(long = "install", hide = true, conflicts_with = "install", value_name = "INSTALL")]
    install_flag: Option<InstallName>,
}

impl OneOrFlag {
    pub async fn find(self, operator: &Operator) -> Result<Uuid> {
        let name = self.install.or(self.install_flag).context("give an INSTALL")?;
        Ok(operator.find_install(&name).await?)
    }
}
