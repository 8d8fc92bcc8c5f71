//! The arguments that name a tenant, an install or a namespace.

use crate::admin::INSTALL_HELP;
use clap::Args;
use serde::Serialize;

#[derive(Args)]
pub struct One {
    #[arg(help = INSTALL_HELP)]
    pub install: String,
}

#[derive(Args)]
pub struct OneTenant {
    /// A name or a UUID
    pub tenant: String,
}

/// As [`One`], for the subcommands that also take `--install`.
#[derive(Args)]
pub struct OneOrFlag {
    #[arg(help = INSTALL_HELP, required_unless_present = "install_flag")]
    install: Option<String>,
    #[arg(long = "install", hide = true, conflicts_with = "install", value_name = "INSTALL")]
    install_flag: Option<String>,
}

impl OneOrFlag {
    pub fn name(self) -> String {
        self.install.or(self.install_flag).unwrap_or_default()
    }
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct InstallOrTenant {
    #[arg(help = INSTALL_HELP)]
    pub install: Option<String>,
    /// A tenant instead; a name or a UUID
    #[arg(long)]
    pub tenant: Option<String>,
}

#[derive(Args, Serialize)]
pub struct Namespace {
    #[command(flatten)]
    #[serde(skip)]
    pub one: One,
    /// A namespace of the install
    pub namespace: String,
}
