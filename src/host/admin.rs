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

pub use crate::{
    backend::{AuditRow, InstallState, Limits, MaskNote, MaskRequest, Tenant},
    model::{Millis, usage::NamespaceUsage},
    operator::{
        AccessChanged, AuditOptions, AuditTrail, Difference, ErasedCopies, FirstUse, IndexSummary,
        InstallDetails, InstallList, InstallSummary, Installed, KeyReport, KeyUse, Mask,
        MaskRequestDetails, MaskRequestList, MaskRequestRef, MaskState, MoveOptions, MoveStage,
        Moved, NamespaceGrant, NewToken, OriginGrant, OriginsChanged, Outcome, PlacedTenant, Purge,
        RevokedToken, Rollout, RolloutOptions, RolloutStep, StateChange, Swept, TenantList,
        TenantUsage, Token, TokenList, Unreadable, UpgradeOptions, Upgraded, UsageReport, Verified,
        WithheldAccess,
        transfer::{Exported, ImportOptions, Imported, ImportedTenant, LapsedMask, MaskPolicy},
    },
};

use super::Host;
use crate::{
    installs::Package,
    model::{Actor, ActorKind, Result},
    operator::{InstallName, Operator, QuotaTarget, Transition},
};
use std::{
    fmt::{self, Display},
    io::{Read, Write},
    path::Path,
    time::Duration,
};
use uuid::Uuid;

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

fn install_name(install: impl Display) -> Result<InstallName> {
    install.to_string().parse()
}

/// Tenants.
impl Admin {
    /// Finds a tenant.
    pub async fn tenant(&self, tenant: impl Display) -> Result<Tenant> {
        self.operator.tenant(&tenant.to_string()).await
    }

    /// Lists the tenants.
    pub async fn tenants(&self) -> Result<TenantList> {
        self.operator.list_tenants().await
    }

    /// Creates a tenant, with this id or a random one.
    pub async fn create_tenant(&self, name: &str, id: Option<Uuid>) -> Result<Tenant> {
        self.operator.create_tenant(name, id, self.new_tenants_on.as_deref()).await
    }

    /// The same authority, which creates and imports tenants in this database instead of `main`.
    pub fn on(self, database: Option<&str>) -> Self {
        Self { new_tenants_on: database.map(String::from), ..self }
    }

    /// Moves a tenant to another database while it is in use. If that fails, it can be run again.
    ///
    /// `watcher` hears of the stage, and of how many records that has done out of how many.
    pub async fn move_tenant(
        &self,
        tenant: impl Display,
        to: &str,
        options: &MoveOptions,
        watcher: impl Fn(MoveStage, u64, u64) + Sync,
    ) -> Result<Moved> {
        self.operator.move_tenant(&self.tenant(tenant).await?, to, options, &watcher).await
    }

    /// Undoes a move that has not switched, and erases its unfinished copy.
    pub async fn abort_move(&self, tenant: impl Display) -> Result<ErasedCopies> {
        self.operator.abort_move(self.tenant(tenant).await?.tenant_id).await
    }

    /// Erases the old copy that a move has left in a database.
    pub async fn erase_copy(&self, tenant: impl Display, on: &str) -> Result<ErasedCopies> {
        self.operator.erase_old_copy(self.tenant(tenant).await?.tenant_id, on).await
    }

    /// Erases a tenant for good. One that has installs needs a `purge`.
    pub async fn delete_tenant(&self, tenant: impl Display, purge: Purge) -> Result<Tenant> {
        let tenant = self.tenant(tenant).await?;
        self.operator.delete_tenant(tenant.tenant_id, purge).await?;
        Ok(tenant)
    }
}

/// The life of an install.
impl Admin {
    /// Reads an extension's folder or `.tar.zst` bundle, and proves that it can run here.
    pub async fn read(&self, path: impl AsRef<Path>) -> Result<Extension> {
        Ok(Extension(self.host.read_package(path.as_ref()).await?))
    }

    /// As [`Self::read`], from the bytes of a bundle.
    pub async fn read_bundle(&self, bundle: impl Read + Send + 'static) -> Result<Extension> {
        let package = Package::read_bundle(Path::new("bundle"), bundle).await?;
        Ok(Extension(self.host.check_package(package).await?))
    }

    /// The id that a name of an install stands for. A whole UUID is not looked up.
    pub async fn install_id(&self, install: impl Display) -> Result<Uuid> {
        self.operator.find_install(&install_name(install)?).await
    }

    /// Installs an extension with empty storage, under this id or a random one.
    pub async fn install(
        &self,
        tenant: impl Display,
        extension: &Extension,
        id: Option<Uuid>,
    ) -> Result<Installed> {
        self.operator.install(self.tenant(tenant).await?.tenant_id, &extension.0, id).await
    }

    /// Lists one tenant's installs, or all.
    pub async fn installs(&self, tenant: Option<&str>) -> Result<InstallList> {
        self.operator.list_installs(self.operator.only_tenant(tenant).await?).await
    }

    /// Shows an install with its grants, origins and masks.
    pub async fn show(&self, install: impl Display) -> Result<InstallDetails> {
        self.operator.show_install(self.install_id(install).await?).await
    }

    /// Hands an install's records over to a new version.
    pub async fn upgrade(
        &self,
        install: impl Display,
        extension: &Extension,
        options: &UpgradeOptions,
    ) -> Result<Upgraded> {
        let id = self.install_id(install).await?;
        self.operator.upgrade_with(id, &extension.0, options, &|_, _| {}).await
    }

    /// Upgrades every install that has the extension's name, and tells `progress` of each.
    ///
    /// One that stops holds up no other, and a second run passes over those that are done.
    pub async fn upgrade_all(
        &self,
        extension: &Extension,
        options: &RolloutOptions,
        progress: impl Fn(&RolloutStep) + Sync,
    ) -> Result<Rollout> {
        self.operator.upgrade_all(&extension.0, options, &|step, _, _| progress(step)).await
    }

    /// Refuses an install's invocations and storage calls until it is enabled.
    pub async fn disable(&self, install: impl Display) -> Result<StateChange> {
        self.operator.transition(self.install_id(install).await?, Transition::Disable).await
    }

    /// Serves a disabled install again.
    pub async fn enable(&self, install: impl Display) -> Result<StateChange> {
        self.operator.transition(self.install_id(install).await?, Transition::Enable).await
    }

    /// Stops serving an install. Without a `purge`, its records are kept for 30 days.
    pub async fn uninstall(&self, install: impl Display, purge: Purge) -> Result<StateChange> {
        self.operator.uninstall(&install_name(install)?, purge).await
    }

    /// Brings back an uninstalled install with its records.
    pub async fn restore(&self, install: impl Display) -> Result<StateChange> {
        self.operator.restore(&install_name(install)?).await
    }
}

/// Grants, quotas and tokens.
impl Admin {
    /// Gives back `read` or `write` access to a namespace, or both.
    pub async fn grant(
        &self,
        install: impl Display,
        namespace: &str,
        access: &[impl AsRef<str>],
    ) -> Result<AccessChanged> {
        self.operator.set_grant(self.install_id(install).await?, namespace, access, true).await
    }

    /// Withholds `read` or `write` access to a namespace, or both.
    pub async fn revoke(
        &self,
        install: impl Display,
        namespace: &str,
        access: &[impl AsRef<str>],
    ) -> Result<AccessChanged> {
        self.operator.set_grant(self.install_id(install).await?, namespace, access, false).await
    }

    /// Lets an install call origins, such as `https://api.example.com`.
    pub async fn grant_origins(
        &self,
        install: impl Display,
        origins: &[impl AsRef<str>],
    ) -> Result<OriginsChanged> {
        self.operator.set_origins(self.install_id(install).await?, origins, true).await
    }

    /// Stops an install calling origins.
    pub async fn revoke_origins(
        &self,
        install: impl Display,
        origins: &[impl AsRef<str>],
    ) -> Result<OriginsChanged> {
        self.operator.set_origins(self.install_id(install).await?, origins, false).await
    }

    /// Sets quotas of an install, or of one of its namespaces.
    pub async fn set_quota(
        &self,
        install: impl Display,
        namespace: Option<&str>,
        limits: Limits,
    ) -> Result<Limits> {
        let target = QuotaTarget::Install(self.install_id(install).await?, namespace);
        self.operator.set_quota(target, limits).await
    }

    /// Sets quotas of a tenant.
    pub async fn set_tenant_quota(&self, tenant: impl Display, limits: Limits) -> Result<Limits> {
        let target = QuotaTarget::Tenant(self.tenant(tenant).await?.tenant_id);
        self.operator.set_quota(target, limits).await
    }

    /// What an install stores, beside its quotas.
    pub async fn usage(&self, install: impl Display) -> Result<UsageReport> {
        self.operator.install_usage(self.install_id(install).await?).await
    }

    /// What a tenant stores, beside its quota.
    pub async fn tenant_usage(&self, tenant: impl Display) -> Result<TenantUsage> {
        self.operator.tenant_usage(self.tenant(tenant).await?.tenant_id).await
    }

    /// Creates a bearer token with some of `read`, `write` and `invoke` access.
    pub async fn create_token(
        &self,
        install: impl Display,
        access: &[impl AsRef<str>],
        expires_in: Option<Duration>,
    ) -> Result<NewToken> {
        self.operator.create_token(self.install_id(install).await?, access, expires_in).await
    }

    /// Lists an install's tokens.
    pub async fn tokens(&self, install: impl Display) -> Result<TokenList> {
        self.operator.list_tokens(self.install_id(install).await?).await
    }

    /// Revokes a token. Every host refuses it within a second.
    pub async fn revoke_token(&self, token_id: Uuid) -> Result<RevokedToken> {
        self.operator.revoke_token(token_id).await
    }
}

/// Masking requests, each named by its slug.
impl Admin {
    /// Opens a request.
    pub async fn create_mask_request(
        &self,
        slug: &str,
        note: Option<&str>,
    ) -> Result<MaskRequestRef> {
        self.operator.create_mask_request(slug, note).await
    }

    /// Sets a key's state in a request. The key need not exist yet.
    pub async fn set_mask(
        &self,
        slug: &str,
        install: impl Display,
        namespace: &str,
        key: &str,
        state: MaskState,
    ) -> Result<MaskRequestRef> {
        let id = self.install_id(install).await?;
        self.operator.set_mask(slug, id, namespace, key.to_owned(), state).await
    }

    /// Adds a note to a request's history.
    pub async fn note_mask_request(&self, slug: &str, note: &str) -> Result<MaskRequestRef> {
        self.operator.note_mask_request(slug, note).await
    }

    /// Takes every key out of a request, and closes it. Its history is kept.
    pub async fn withdraw_mask_request(
        &self,
        slug: &str,
        note: Option<&str>,
    ) -> Result<MaskRequestRef> {
        self.operator.withdraw_mask_request(slug, note).await
    }

    /// Lists the requests.
    pub async fn mask_requests(&self) -> Result<MaskRequestList> {
        self.operator.list_mask_requests().await
    }

    /// Shows a request with its keys and history.
    pub async fn mask_request(&self, slug: &str) -> Result<MaskRequestDetails> {
        self.operator.show_mask_request(slug).await
    }
}

/// Looking after the store.
impl Admin {
    /// An install's audit trail, with its earlier versions' and the actions on its tenant.
    pub async fn audit(&self, install: impl Display, options: &AuditOptions) -> Result<AuditTrail> {
        self.operator.audit_install(self.install_id(install).await?, options).await
    }

    /// The actions on a tenant as a whole. Given its id, this works after it is deleted.
    pub async fn tenant_audit(
        &self,
        tenant: impl Display,
        options: &AuditOptions,
    ) -> Result<AuditTrail> {
        self.operator.audit_tenant(&tenant.to_string(), options).await
    }

    /// Recounts usage and checks the store's invariants, for one tenant or all.
    pub async fn verify(&self, tenant: Option<&str>, repair: bool) -> Result<Verified> {
        self.operator.verify_tenants(tenant, repair, &|_, _| {}).await
    }

    /// Removes what has expired, for one tenant or all.
    pub async fn sweep(&self, tenant: Option<&str>) -> Result<Swept> {
        self.operator.sweep_tenants(tenant).await
    }

    /// Counts the secrets that each of this host's keys encrypts, and those that none decrypts.
    pub async fn secret_status(&self) -> Result<KeyReport> {
        self.operator.key_report().await
    }

    /// Encrypts every secret anew under the first key.
    pub async fn rotate_secrets(&self) -> Result<KeyReport> {
        self.operator.rotate_secrets().await
    }
}

/// Export and import. These read and write on the calling task, while they hold a snapshot or the
/// tenant's lock. So give them a file or memory, not a socket, and buffer what they write.
impl Admin {
    /// Writes an install's records as JSON Lines, from one snapshot.
    pub async fn export(
        &self,
        install: impl Display,
        masks: MaskPolicy,
        out: impl Write,
    ) -> Result<Exported> {
        self.operator.export_install(self.install_id(install).await?, masks, out).await
    }

    /// Writes a tenant with its installs, components, grants, quotas, tokens and masks.
    pub async fn export_tenant(
        &self,
        tenant: impl Display,
        masks: MaskPolicy,
        out: impl Write,
    ) -> Result<Exported> {
        self.operator.export_tenant(self.tenant(tenant).await?, masks, out).await
    }

    /// Reads an export, or plain JSON records, into an install; all or nothing.
    pub async fn import(
        &self,
        install: impl Display,
        input: impl Read,
        options: &ImportOptions,
    ) -> Result<Imported> {
        self.operator.import_install(self.install_id(install).await?, input, options).await
    }

    /// Creates a tenant from its export; all or nothing. `force` skips schemas and quotas.
    pub async fn import_tenant(&self, input: impl Read, force: bool) -> Result<ImportedTenant> {
        self.operator.import_tenant(input, self.new_tenants_on.as_deref(), force).await
    }
}
