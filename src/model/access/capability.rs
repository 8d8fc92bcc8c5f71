//! The capabilities that the platform's manifests and calls name.

use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

pub type Capabilities = BTreeSet<Capability>;

/// Stored by name, in an install's definition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "&'static str", try_from = "String")]
pub enum Capability {
    Context,
    Logging,
    User,
    Storage,
    Secrets,
    Http,
    UiProxy,
    Scheduler,
    Invoicing,
    Clients,
    Services,
}

impl Capability {
    pub const ALL: [Self; 11] = [
        Self::Context,
        Self::Logging,
        Self::User,
        Self::Storage,
        Self::Secrets,
        Self::Http,
        Self::UiProxy,
        Self::Scheduler,
        Self::Invoicing,
        Self::Clients,
        Self::Services,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Context => "cap:context.read",
            Self::Logging => "cap:log.emit",
            Self::User => "cap:user.read",
            Self::Storage => "cap:storage.kv",
            Self::Secrets => "cap:secrets.get",
            Self::Http => "cap:http.fetch",
            Self::UiProxy => "cap:ui.proxy",
            Self::Scheduler => "cap:scheduler.manage",
            Self::Invoicing => "cap:invoice.manual.create",
            Self::Clients => "cap:client.read",
            Self::Services => "cap:service.read",
        }
    }

    /// Case and the space around a name are free. So is `cap:`, which older manifests leave out.
    pub fn parse(written: &str) -> Option<Self> {
        let plain = written.trim().to_lowercase();
        let is_meant = |name: &str| name == plain || name.strip_prefix("cap:") == Some(&*plain);
        Self::ALL.into_iter().find(|it| is_meant(it.name()))
    }

    /// The interface that it unlocks, if that is forwarded to the platform's server.
    pub fn forwarded_interface(self) -> Option<&'static str> {
        match self {
            Self::UiProxy => Some("ui-proxy"),
            Self::Scheduler => Some("scheduler"),
            Self::Invoicing => Some("invoicing"),
            Self::Clients => Some("clients"),
            Self::Services => Some("services"),
            _ => None,
        }
    }
}

impl From<Capability> for &'static str {
    fn from(capability: Capability) -> Self {
        capability.name()
    }
}

impl TryFrom<String> for Capability {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        Self::parse(&name).ok_or_else(|| format!("unknown capability {name:?}"))
    }
}
