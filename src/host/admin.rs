//! The operators' verbs. Each returns the report that the command line prints with `--json`.
//!
//! A tenant is a name or a UUID. An install is a UUID, the start of one, or `TENANT/EXTENSION-NAME`.
//!
//! ```
//! use alga_host::{Config, Host, admin::{Limits, UpgradeOptions}};
//!
//! # #[tokio::main]
//! # async fn main() -> anyhow::Result<()> {
//! # let dir = tempfile::tempdir()?;
//! # let (url, folder) = (format!("sqlite://{}/alga.db", dir.path().display()), dir.path());
//! # std::fs::write(folder.join("manifest.json"), r#"{"name": "notes", "version": "1",
//! #     "capabilities": {"alga.storage": {"namespaces": [{"name": "notes"}]}}}"#)?;
//! let admin = Host::open(Config::new(url)).await?.admin("provisioning");
//! let extension = admin.read(folder).await?;
//! admin.create_tenant("acme", None).await?;
//! let installed = admin.install("acme", &extension, None).await?;
//!
//! let mut limits = Limits::default();
//! limits.max_bytes = Some(64 << 20);
//! admin.set_quota("acme/notes", None, limits).await?;
//!
//! let mut options = UpgradeOptions::default();
//! options.keep_id = true;
//! admin.upgrade("acme/notes", &extension, &options).await?;
//! assert_eq!(admin.usage(installed.install_id).await?.max_bytes, 64 << 20);
//! # Ok(())
//! # }
//! ```
//!
//! The types implement `utoipa`'s traits for the host's own OpenAPI document. That is no part of
//! this crate's API.

mod installs;
mod masks;
mod policy;
mod tenants;
mod transfer;
mod upkeep;

pub use crate::{
    backend::{AuditRow, InstallState, Limits, MaskNote, MaskRequest, Tenant},
    model::{Millis, usage::NamespaceUsage},
    operator::{
        AccessChanged, AuditOptions, AuditTrail, Difference, ErasedCopies, FirstUse, IndexSummary,
        InstallDetails, InstallList, InstallSummary, Installed, KeyReport, KeyUse, Mask,
        MaskRequestDetails, MaskRequestList, MaskRequestRef, MaskState, MoveOptions, MoveStage,
        Moved, NamespaceGrant, NewToken, OriginGrant, OriginsChanged, Outcome, PlacedTenant, Purge,
        RecoverOptions, Recovered, RevokedToken, Rollout, RolloutOptions, RolloutStep, StateChange,
        Swept, TenantList, TenantUsage, Token, TokenList, Unreadable, UpgradeOptions, Upgraded,
        UsageReport, Verified, WithheldAccess,
        transfer::{
            Exported, ImportOptions, Imported, ImportedTenant, LapsedMask, MaskPolicy,
            Undecryptable,
        },
    },
};

use super::Host;
use crate::{
    installs::Package,
    model::{Actor, ActorKind},
    operator::Operator,
};
use std::fmt;

/// The authority to manage a host's tenants and installs. Cheap to clone.
#[derive(Clone)]
pub struct Admin {
    host: Host,
    operator: Operator,
    new_tenants_on: Option<String>,
}

/// An extension that has been read and checked, for any number of installs and upgrades.
pub struct Extension(Package);

impl fmt::Debug for Admin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Admin").finish_non_exhaustive()
    }
}

impl fmt::Debug for Extension {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Package { name, version, .. } = &self.0;
        out.debug_struct("Extension").field("name", name).field("version", version).finish()
    }
}

impl Host {
    /// The operators' verbs. The audit trail attributes what they do to `actor`.
    pub fn admin(&self, actor: &str) -> Admin {
        self.admin_as(Actor::new(ActorKind::Embedder, actor))
    }

    pub(crate) fn admin_as(&self, actor: Actor) -> Admin {
        Admin { host: self.clone(), operator: self.operator(actor), new_tenants_on: None }
    }
}
