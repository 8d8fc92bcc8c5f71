//! Reading extensions, and installing, upgrading and removing them.

use super::{
    Admin, Extension, InstallDetails, InstallList, Installed, Purge, Rollout, RolloutOptions,
    RolloutStep, StateChange, UpgradeOptions, Upgraded,
};
use crate::{
    installs::Package,
    model::Result,
    operator::{InstallName, Transition},
};
use std::{fmt::Display, io::Read, path::Path};
use uuid::Uuid;

fn install_name(install: impl Display) -> Result<InstallName> {
    install.to_string().parse()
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
