//! Upgrading every install of one extension.

use crate::admin::{
    Admin, Extension, InstallList, InstallSummary, Migration, Upgrade, UpgradeOptions, Upgraded,
    secrets::upgrades::wipe,
};
use crate::backend::InstallState;
use crate::installs::{Definition, Package, unknown_install};
use crate::model::{Error, Result};
use serde::{Deserialize, Serialize, Serializer};
use utoipa::ToSchema;
use uuid::Uuid;

/// How to upgrade every install of an extension. Start from the default, and change fields.
#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct RolloutOptions {
    /// Only this tenant's installs; a name or a UUID.
    pub tenant: Option<String>,
    /// Keeps each install's id, so that its URLs stay.
    #[serde(default)]
    pub keep_id: bool,
    /// Forces each upgrade.
    #[serde(default)]
    pub force: bool,
    /// Makes every check, and changes nothing.
    #[serde(default)]
    pub dry_run: bool,
}

/// The report of `upgrade --all`.
#[apply(crate::admin::report)]
pub struct Rollout {
    /// Whether no install stopped or has failed to migrate, and every database answered.
    pub ok: bool,
    /// Whether it was only tried. The outcomes are then those that a real run would have had.
    pub dry_run: bool,
    /// The extension's name.
    pub name: String,
    /// The new version.
    pub version: String,
    /// How many installs were upgraded.
    pub upgraded: usize,
    /// How many had this version already.
    pub unchanged: usize,
    /// How many are uninstalled.
    pub skipped: usize,
    /// How many stopped.
    pub stopped: usize,
    /// How many are still migrating their records.
    pub migrating: usize,
    /// How many have a migration that has failed.
    pub failed_migrations: usize,
    /// Each install, in the order in which they were tried.
    pub installs: Vec<RolloutStep>,
    /// What the author or the operator may not have meant.
    pub warnings: Vec<String>,
}

/// What became of one install.
#[apply(crate::admin::report)]
pub struct RolloutStep {
    /// The tenant's id.
    pub tenant_id: Uuid,
    /// The tenant's name.
    pub tenant_name: String,
    /// The id that the install had.
    pub install_id: Uuid,
    /// The version that it had.
    pub from_version: String,
    /// What became of it.
    pub outcome: Outcome,
    /// Its new id, if it got one.
    pub successor: Option<Uuid>,
    /// The origins that the new version asks to call and the old one did not.
    pub new_origins: Vec<String>,
    /// The public routes that the new version has and the old one had not.
    pub new_public_routes: Vec<String>,
    /// Present if it has the new version, and that has `onUpgrade`.
    pub migration: Option<Migration>,
    /// Why it stopped, as `code`, `message` and `details`.
    #[serde(serialize_with = "error_fields")]
    #[schema(value_type = Option<Object>)]
    pub error: Option<Error>,
}

/// The kinds of [`RolloutStep`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = RolloutOutcome)]
#[non_exhaustive]
pub enum Outcome {
    /// It has the new version.
    Upgraded,
    /// It had the same version, component, manifest and schemas already.
    Unchanged,
    /// It is uninstalled, and was left so.
    Skipped,
    /// Its upgrade was refused or failed.
    Stopped,
}

fn error_fields<S: Serializer>(error: &Option<Error>, out: S) -> Result<S::Ok, S::Error> {
    error.as_ref().map(|error| error.to_json()["error"].take()).serialize(out)
}

impl Admin {
    /// Upgrades every install that has the extension's name, and tells `progress` of each.
    ///
    /// One that stops holds up no other, and a second run passes over those that are done.
    pub async fn upgrade_all(
        &self,
        extension: &Extension,
        options: &RolloutOptions,
        progress: impl Fn(&RolloutStep) + Sync,
    ) -> Result<Rollout> {
        let (package, quiet) = (&extension.0, self.with_progress(|_, _| {}));
        let RolloutOptions { keep_id, force, dry_run, .. } = *options;
        let each = UpgradeOptions { id: None, keep_id, force, dry_run };
        let InstallList { mut installs, unreachable } =
            self.installs(options.tenant.as_deref()).await?;
        installs.retain(|it| it.name == package.name && it.successor.is_none());
        installs.sort_by(|a, b| a.tenant_name.cmp(&b.tenant_name));
        let (mut steps, all) = (Vec::new(), installs.len());
        for install in installs {
            let step = quiet.take_step(install, package, &each).await;
            (self.progress)(steps.len() as u64 + 1, all as u64);
            progress(&step);
            steps.push(step);
        }
        let mut warnings = package.warnings.clone();
        if !dry_run && let Ok(reachable) = self.databases.reachable().await {
            for database in reachable.databases {
                warnings.extend(wipe(&database).await);
            }
        }
        warnings.extend((all == 0).then(|| format!("there is no install of {}", package.name)));
        warnings
            .extend(unreachable.iter().map(|why| format!("some installs were not tried: {why}")));
        let count = |outcome: Outcome| steps.iter().filter(|it| it.outcome == outcome).count();
        let [migrating, failed_migrations] = [Migration::Migrating, Migration::Failed]
            .map(|state| steps.iter().filter(|it| it.migration == Some(state)).count());
        Ok(Rollout {
            migrating,
            failed_migrations,
            ok: count(Outcome::Stopped) + failed_migrations == 0 && unreachable.is_empty(),
            dry_run,
            name: package.name.clone(),
            version: package.version.clone(),
            upgraded: count(Outcome::Upgraded),
            unchanged: count(Outcome::Unchanged),
            skipped: count(Outcome::Skipped),
            stopped: count(Outcome::Stopped),
            installs: steps,
            warnings,
        })
    }

    async fn take_step(
        &self,
        install: InstallSummary,
        package: &Package,
        options: &UpgradeOptions,
    ) -> RolloutStep {
        let InstallSummary { tenant_id, tenant_name, install_id, version, state, .. } = install;
        let skipped = RolloutStep {
            tenant_id,
            tenant_name,
            install_id,
            from_version: version,
            outcome: Outcome::Skipped,
            successor: None,
            new_origins: Vec::new(),
            new_public_routes: Vec::new(),
            migration: None,
            error: None,
        };
        if state == InstallState::Uninstalled {
            return skipped;
        }
        let queue = package.definition.on_upgrade.as_deref();
        match self.upgrade_unless_same(install_id, package, options).await {
            Ok(None) => match self.migration(install_id, queue).await {
                Ok(migration) => RolloutStep { outcome: Outcome::Unchanged, migration, ..skipped },
                Err(error) => {
                    RolloutStep { outcome: Outcome::Stopped, error: Some(error), ..skipped }
                }
            },
            Ok(Some(Upgraded { installed, new_origins, new_public_routes, .. })) => {
                let successor = Some(installed.install_id).filter(|id| *id != install_id);
                RolloutStep {
                    outcome: Outcome::Upgraded,
                    successor,
                    migration: queue.map(|_| Migration::Migrating),
                    new_origins,
                    new_public_routes,
                    ..skipped
                }
            }
            Err(error) => RolloutStep { outcome: Outcome::Stopped, error: Some(error), ..skipped },
        }
    }

    async fn upgrade_unless_same(
        &self,
        id: Uuid,
        package: &Package,
        options: &UpgradeOptions,
    ) -> Result<Option<Upgraded>> {
        let found = self.reader_of(id).await?.install(id).await?;
        let (row, definition) = found.ok_or_else(|| unknown_install(id))?;
        if package.is_installed_as(&row, &Definition::from_text(&definition)?) {
            return Ok(None);
        }
        self.run_upgrade(id, &Upgrade::new(package, options)?).await.map(Some)
    }
}
