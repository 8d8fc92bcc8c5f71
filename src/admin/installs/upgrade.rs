//! Handing an install's records over to a new version.

use super::conflicts::{Checked, check_records};
use super::indexing::IndexBuild;
use super::lifecycle::{Extension, Installed, add_component, add_install, describe, first_edition};
use super::migration::check_migration_has_ended;
use crate::admin::jobs::check_queues_stay;
use crate::admin::secrets::upgrades::wipe;
use crate::admin::{Admin, check_not_retired, drop_unused_components, to_strings};
use crate::backend::{InstallRow, InstallState, Locked, Previous};
use crate::installs::{Definition, Package};
use crate::model::{Error, Result, StoreRef, text::quoted};
use clap::Args;
use serde::Deserialize;
use serde_json::json;
use std::fmt::Display;
use utoipa::ToSchema;
use uuid::Uuid;

/// So few changes can be checked under the lock without holding up the tenant's writers.
const FEW_CHANGES: i64 = 1000;
/// Writers may outrun the check, so it stops trying to catch up with them after this.
const MOST_PASSES: usize = 5;

/// How a new version takes over.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Succession {
    /// As a new install, with this id or a random one. The old install is retired.
    NewInstall(Option<Uuid>),
    /// Under the same id, so that its URLs stay.
    SameInstall,
    /// As an author's next build: under the same id, and journalled as a replacement.
    Rebuild,
    /// As the previous version, under the same id.
    Rollback,
}

/// How to upgrade an install. Start from the default, and change fields.
#[derive(Clone, Debug, Default, Args, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct UpgradeOptions {
    /// The id for the new install; a random one by default.
    #[arg(long, value_name = "UUID")]
    pub id: Option<Uuid>,
    /// Keep the install's id, so that its URLs stay.
    #[arg(long, conflicts_with = "id")]
    pub keep_id: bool,
    /// Go on although the component is lost, a secret namespace becomes plain, new indexes pass a
    /// quota, the last migration has not ended, stored records do not suit the new version, or jobs lose their queue; they are kept.
    #[arg(long)]
    pub force: bool,
    /// Make every check, and change nothing.
    #[arg(long)]
    pub dry_run: bool,
}

/// One upgrade, as it was asked for.
pub(in crate::admin) struct Upgrade<'a> {
    pub(super) package: &'a Package,
    pub(super) succession: Succession,
    pub(super) force: bool,
    pub(super) dry_run: bool,
}

impl<'a> Upgrade<'a> {
    pub fn new(package: &'a Package, options: &UpgradeOptions) -> Result<Self> {
        let succession = match (options.keep_id, options.id) {
            (true, Some(_)) => return Err(Error::invalid("id", "give id or keepId, not both")),
            (true, None) => Succession::SameInstall,
            (false, id) => Succession::NewInstall(id),
        };
        Ok(Self { package, succession, force: options.force, dry_run: options.dry_run })
    }

    /// The queue that is to hear of it. Older code knows nothing of the shapes that came after it.
    fn on_upgrade(&self) -> Option<&str> {
        self.package
            .definition
            .on_upgrade
            .as_deref()
            .filter(|_| self.succession != Succession::Rollback)
    }

    fn schemas(&self) -> (&Definition, bool) {
        (&self.package.definition, self.on_upgrade().is_some())
    }
}

/// The report of `upgrade`.
#[apply(crate::admin::report)]
pub struct Upgraded {
    /// The new version. After a dry run it has the id of the old one.
    #[serde(flatten)]
    pub installed: Installed,
    /// The origins that the new version asks to call and the old one did not.
    pub new_origins: Vec<String>,
    /// The public routes that the new version has and the old one had not.
    pub new_public_routes: Vec<String>,
    /// Whether it was only tried.
    pub dry_run: bool,
}

impl Admin {
    /// Hands an install's records over to a new version.
    pub async fn upgrade(
        &self,
        install: impl Display,
        extension: &Extension,
        options: &UpgradeOptions,
    ) -> Result<Upgraded> {
        self.upgrade_and_wipe(
            self.install_id(install).await?,
            &Upgrade::new(&extension.0, options)?,
        )
        .await
    }

    /// Puts an author's next build in the place of the last.
    pub(crate) async fn rebuild(
        &self,
        id: Uuid,
        Extension(package): &Extension,
    ) -> Result<Upgraded> {
        let upgrade =
            Upgrade { package, succession: Succession::Rebuild, force: true, dry_run: false };
        self.upgrade_and_wipe(id, &upgrade).await
    }

    pub(super) async fn upgrade_and_wipe(
        &self,
        id: Uuid,
        upgrade: &Upgrade<'_>,
    ) -> Result<Upgraded> {
        let mut upgraded = self.run_upgrade(id, upgrade).await?;
        let Upgraded { installed, dry_run, .. } = &mut upgraded;
        if !*dry_run && let Ok(database) = self.databases.of(installed.tenant_id).await {
            installed.warnings.extend(wipe(&database).await);
        }
        Ok(upgraded)
    }

    /// Hands an install's store over to a new version. The long work is done while writers go on.
    ///
    /// A dry run takes the same steps and then undoes them, so it meets every refusal that they can.
    /// The [`wipe`] is left to the caller, so that many upgrades can share one.
    pub(in crate::admin) async fn run_upgrade(
        &self,
        id: Uuid,
        upgrade: &Upgrade<'_>,
    ) -> Result<Upgraded> {
        let row = self.row(id).await?;
        check_succession(&row, upgrade.package, upgrade.force)?;
        self.finish_imports(row.store.tenant).await?;
        let database = self.databases.of(row.store.tenant).await?;
        if let Succession::NewInstall(chosen_id) = upgrade.succession {
            self.check_install_is_new(chosen_id, &database).await?;
        }
        let (install, old) = self.load(&mut database.reader().await?, id).await?;
        self.check_secrecy(&old, &upgrade.package.definition, upgrade.force)?;
        self.check_decrypts(&install, &upgrade.package.definition).await?;
        let checked = self.check_without_lock(row.store, upgrade, None).await?;
        let mut build =
            self.begin_indexing(id, &upgrade.package.definition, upgrade.dry_run).await?;
        let upgraded = async {
            self.fill_indexes(&mut build).await?;
            // Each of the two jobs has fallen behind the writers while the other one ran.
            let checked = self.check_without_lock(row.store, upgrade, checked).await?;
            self.fill_indexes(&mut build).await?;
            self.switch(id, upgrade, checked, &mut build).await
        };
        let upgraded = upgraded.await;
        self.end_indexing(build).await;
        // The tenant may have moved meanwhile.
        let database = self.databases.of(row.store.tenant).await.unwrap_or(database);
        drop_unused_components(&database).await;
        upgraded
    }

    /// Does what is left under the lock, and makes the new version the current one. Then converts the
    /// values of the namespaces that it has made secret or plain.
    async fn switch(
        &self,
        id: Uuid,
        upgrade @ &Upgrade { package, succession, force, dry_run }: &Upgrade<'_>,
        checked: Option<Checked>,
        build: &mut IndexBuild,
    ) -> Result<Upgraded> {
        let (mut locked, install, definition) = self.lock_converted(id).await?;
        check_succession(&install.row, package, force)?;
        let import = locked.committed_import(install.row.store.tenant).await?;
        if import.is_some_and(|it| it.store == install.row.store.scope) {
            return Err(Error::internal("an import is being applied").hint("run the upgrade again"));
        }
        self.check_secrecy(&definition, &package.definition, force)?;
        if succession == Succession::Rollback {
            if locked.previous(id).await?.is_none_or(|it| it.version != package.version) {
                return Err(Error::invalid(
                    "install",
                    "the install has changed its version meanwhile",
                ));
            }
            if let Some(queue) = &definition.on_upgrade {
                self.cancel_migration(&mut locked, &install, queue).await?;
            }
        }
        let is_news = match succession {
            Succession::Rebuild => install.row.version != package.version,
            _ => !package.is_installed_as(&install.row, &definition),
        };
        let on_upgrade = upgrade.on_upgrade().filter(|_| is_news);
        if !force {
            if let Some(queue) = on_upgrade.and(definition.on_upgrade.as_deref()) {
                check_migration_has_ended(&mut locked, &install, queue).await?;
            }
            check_records(&mut locked, (&install, &definition), upgrade.schemas(), checked).await?;
            check_queues_stay(&mut locked, &install, &package.definition).await?;
        }
        self.drop_schedules(&mut locked, &install, &package.definition.jobs.schedules).await?;
        build.check_covers(&install, &package.definition)?;
        let (old, mut store) = (&install.row, install.row.store);
        if let Succession::NewInstall(new_id) = succession {
            store.install = new_id.unwrap_or_else(Uuid::new_v4);
        }
        let previous = version_to_keep(&mut locked, (old, &definition), upgrade).await?;
        let lost_history = lost_history(&definition, &package.definition);
        let fresh = first_edition(&mut locked, store, package).await?;
        let new = InstallRow { state: old.state, overrides: old.overrides.clone(), ..fresh };
        build.publish(&mut locked, &package.definition, force, &*self.progress).await?;
        let mut definition = package.definition.installed_after(Some(&definition));
        // A secret namespace that was never opened leaves nothing behind.
        definition.secrets.retain(|name, _| {
            package.definition.secrets.contains_key(name)
                || install.grants.iter().any(|(space, _)| space.name == *name)
        });
        self.begin_conversion(&mut locked, &install, &mut definition).await?;
        let (action, mut detail) = match succession {
            Succession::Rebuild => ("replace", describe(&new)),
            Succession::Rollback => {
                ("rollback", json!({"from": describe(old), "to": describe(&new), "forced": force}))
            }
            _ => ("upgrade", json!({"from": describe(old), "to": describe(&new), "forced": force})),
        };
        let mut new_origins = definition.origins.clone();
        new_origins.retain(|origin| !install.origins.asks_for(origin));
        if !new_origins.is_empty() {
            detail["newOrigins"] = json!(new_origins);
        }
        let mut new_public_routes = definition.public_routes.clone();
        new_public_routes.retain(|route| !install.public_routes.contains(route));
        if !new_public_routes.is_empty() {
            detail["newPublicRoutes"] = json!(new_public_routes);
        }
        let (mut installed, new_origins) = (Installed::new(&new, package), to_strings(new_origins));
        installed.warnings.extend_from_slice(&lost_history);
        if dry_run {
            // Storing the component can refuse nothing, and it may be large.
            let row = InstallRow { component: None, ..new };
            replace_row(&mut locked, old, &row, &definition.to_text()).await?;
            locked.roll_back().await?;
            let installed = Installed { install_id: id, ..installed };
            return Ok(Upgraded { installed, new_origins, new_public_routes, dry_run });
        }
        add_component(&mut locked, package).await?;
        replace_row(&mut locked, old, &new, &definition.to_text()).await?;
        locked.set_previous(id, None).await?;
        locked.set_previous(store.install, previous.as_ref()).await?;
        if let Some(queue) = on_upgrade {
            self.start_migration(&mut locked, store.install, queue, &old.version).await?;
        }
        self.journal_and_commit(locked, store, action, detail).await?;
        let _ = self.services.jobs_changed.send(store);
        self.installs.handle(id).invalidate();
        if !lost_history.is_empty() {
            // If this fails, the sweeper does it.
            let _ = self.trim_history(store.tenant).await;
        }
        if !definition.converting.is_empty() {
            self.finish_conversion(store.install).await.map_err(|error| {
                let id = store.install;
                error
                    .at(format!("install {id} has been upgraded, but not all values are converted"))
                    .hint("servers go on by themselves, and `alga-host sweep` does so now")
            })?;
        }
        Ok(Upgraded { installed, new_origins, new_public_routes, dry_run })
    }

    /// Checks all records, and then those that were written meanwhile, until these are few.
    async fn check_without_lock(
        &self,
        store: StoreRef,
        upgrade: &Upgrade<'_>,
        mut checked: Option<Checked>,
    ) -> Result<Option<Checked>> {
        if upgrade.force {
            return Ok(None);
        }
        for _ in 0..MOST_PASSES {
            let mut snapshot = self.databases.snapshot(store.tenant).await?;
            let (install, definition) = self.load(&mut snapshot, store.install).await?;

            let pass =
                check_records(&mut snapshot, (&install, &definition), upgrade.schemas(), checked)
                    .await?;
            snapshot.commit().await?;
            if checked.replace(pass).is_some_and(|before| pass.head - before.head <= FEW_CHANGES) {
                break;
            }
        }
        Ok(checked)
    }
}

/// What a rollback is to return to after this. A rollback that is run twice must not undo itself.
async fn version_to_keep(
    locked: &mut Locked,
    (old, definition): (&InstallRow, &Definition),
    upgrade: &Upgrade<'_>,
) -> Result<Option<Previous>> {
    let InstallRow { name, version, component, .. } = old.clone();
    match upgrade.succession {
        Succession::Rollback | Succession::Rebuild => Ok(None),
        _ if upgrade.package.is_installed_as(old, definition) => {
            locked.previous(old.store.install).await
        }
        _ => Ok(Some(Previous { name, version, component, definition: definition.to_text() })),
    }
}

/// A warning for each namespace that no longer asks for history.
fn lost_history(old: &Definition, new: &Definition) -> Vec<String> {
    let is_lost =
        |name: &&String| old.history_days(name) > Some(0) && new.history_days(name) == Some(0);
    let warning = |name| {
        format!(
            "namespace {name:?} no longer has historyDays, so its history is erased unless a quota keeps it"
        )
    };
    old.namespaces.keys().filter(is_lost).map(warning).collect()
}

async fn replace_row(
    locked: &mut Locked,
    old: &InstallRow,
    new: &InstallRow,
    definition: &str,
) -> Result<()> {
    let (old_id, new_id) = (old.store.install, new.store.install);
    if new_id == old_id {
        // Its state has not changed, so neither has the time that tells since when.
        let row = InstallRow { changed_at: old.changed_at, ..new.clone() };
        return locked.update_install(&row, Some(definition)).await;
    }
    let retired = InstallRow {
        state: InstallState::Retired,
        successor: Some(new_id),
        component: None,
        changed_at: new.created_at,
        ..old.clone()
    };
    locked.update_install(&retired, None).await?;
    add_install(locked, new, definition).await?;
    locked.hand_over(new.store, new.edition).await?;
    locked.move_tokens(old_id, new_id).await
}

fn check_succession(old: &InstallRow, package: &Package, force: bool) -> Result<()> {
    check_not_retired(old)?;
    if old.state == InstallState::Uninstalled {
        return Err(Error::invalid("install", "the install is uninstalled")
            .hint("`alga-host restore` it first"));
    }
    if old.name != package.name && !force {
        let message = format!(
            "the install is of {}, but this is {}",
            quoted(&old.name),
            quoted(&package.name)
        );
        return Err(Error::invalid("name", message)
            .hint("--force gives the records to the other extension"));
    }
    if old.component.is_some() && package.component.is_none() && !force {
        let message = "the install has a component, but this version has no entry, so nothing could invoke it";
        return Err(Error::invalid("entry", message).hint("--force makes it storage only"));
    }
    Ok(())
}
