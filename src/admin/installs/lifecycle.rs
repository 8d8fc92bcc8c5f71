//! Installing, switching off and on, and erasing.

use super::indexing::add_indexes;
use crate::admin::access::retention::settle_history;
use crate::admin::{Admin, drop_unused_components, to_strings};
use crate::backend::{Connection, InstallRow, InstallState, Locked, OperatorAction};
use crate::installs::Package;
use crate::model::{Error, Overrides, Result, StoreRef};
use crate::model::{limits::KEEP_UNINSTALLED_MS, values::record::masked};
use serde_json::{Value, json};
use std::fmt::{self, Display};
use std::{io::Read, path::Path};
use uuid::Uuid;

/// A change of an install's state that keeps its records, and so can be undone.
#[derive(Clone, Copy)]
enum Transition {
    Disable,
    Enable,
    Uninstall,
    Restore,
}

/// How much a command may erase for good.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purge {
    /// No install and no record.
    No,
    /// Installs with their records, unless any of those is masked.
    Yes,
    /// Masked records too.
    MaskedToo,
}

#[apply(crate::admin::options)]
pub(crate) struct Erase {
    /// Erase installs and their records now, for good.
    #[arg(long)]
    #[serde(default)]
    purge: bool,
    /// Erase masked records too.
    #[arg(long, requires = "purge")]
    #[serde(default)]
    force: bool,
}

impl Erase {
    pub fn purge(&self) -> Result<Purge> {
        match (self.purge, self.force) {
            (true, true) => Ok(Purge::MaskedToo),
            (true, false) => Ok(Purge::Yes),
            (false, true) => Err(Error::invalid("force", "force needs purge")),
            (false, false) => Ok(Purge::No),
        }
    }
}

#[apply(crate::admin::options)]
pub(crate) struct NewInstall {
    /// The id that the platform already uses for this install.
    #[arg(long, value_name = "UUID")]
    pub id: Option<Uuid>,
}

/// An extension that has been read and checked, for any number of installs and upgrades.
pub struct Extension(pub(crate) Package);

impl fmt::Debug for Extension {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Package { name, version, .. } = &self.0;
        out.debug_struct("Extension").field("name", name).field("version", version).finish()
    }
}

/// The report of `install`.
#[apply(crate::admin::report)]
pub struct Installed {
    /// The tenant's id.
    pub tenant_id: Uuid,
    /// The install's id.
    pub install_id: Uuid,
    /// The extension's name.
    pub name: String,
    /// The extension's version.
    pub version: String,
    /// Active, unless it has taken over from a disabled install.
    pub state: InstallState,
    /// What the author or the operator may not have meant.
    pub warnings: Vec<String>,
    /// The origins that the manifest asks to call.
    pub origins: Vec<String>,
    /// The paths that the manifest lets anyone call.
    pub public_routes: Vec<String>,
}

impl Installed {
    pub(in crate::admin) fn new(row: &InstallRow, package: &Package) -> Self {
        Self {
            tenant_id: row.store.tenant,
            install_id: row.store.install,
            name: row.name.clone(),
            version: row.version.clone(),
            state: row.state,
            warnings: package.warnings.clone(),
            origins: to_strings(&package.definition.origins),
            public_routes: package.definition.public_routes.clone(),
        }
    }
}

/// The report of `disable`, `enable`, `uninstall` and `restore`.
#[apply(crate::admin::report)]
pub struct StateChange {
    /// The tenant's id.
    pub tenant_id: Uuid,
    /// The install's id.
    pub install_id: Uuid,
    /// `active`, `disabled`, `uninstalled` or `purged`.
    pub state: String,
}

impl StateChange {
    fn new(store: StoreRef, state: &str) -> Self {
        Self { tenant_id: store.tenant, install_id: store.install, state: state.to_owned() }
    }
}

impl Admin {
    /// Reads an extension's folder or `.tar.zst` bundle, and proves that it can run here.
    pub async fn read(&self, path: impl AsRef<Path>) -> Result<Extension> {
        self.check(Package::read(path.as_ref()).await?).await
    }

    /// As [`Self::read`], from the bytes of a bundle.
    pub async fn read_bundle(&self, bundle: impl Read + Send + 'static) -> Result<Extension> {
        self.check(Package::read_bundle(Path::new("bundle"), bundle).await?).await
    }

    pub(crate) async fn check(&self, package: Package) -> Result<Extension> {
        if package.component.is_some() {
            self.runtime.get().await?.check(&package).await?;
        }
        Ok(Extension(package))
    }

    /// Installs an extension with empty storage, under this id or a random one.
    pub async fn install(
        &self,
        tenant: impl Display,
        extension: &Extension,
        id: Option<Uuid>,
    ) -> Result<Installed> {
        let (tenant, package) = (self.tenant_id(tenant).await?, &extension.0);
        self.check_has_key(&package.definition)?;
        self.check_install_is_new(id, &*self.databases.of(tenant).await?).await?;
        let mut locked = self.databases.lock(tenant).await?;
        let duplicate = duplicate_warning(&mut locked, tenant, package).await?;
        let store = locked.add_store(id.unwrap_or_else(Uuid::new_v4)).await?;
        add_component(&mut locked, package).await?;
        let row = first_edition(&mut locked, store, package).await?;
        add_indexes(&mut locked, store, &package.definition).await?;
        add_install(&mut locked, &row, &package.definition.installed_after(None).to_text()).await?;
        self.journal_and_commit(locked, store, "install", describe(&row)).await?;
        let mut installed = Installed::new(&row, package);
        installed.warnings.extend(duplicate);
        Ok(installed)
    }

    /// Refuses an install's invocations and storage calls until it is enabled.
    pub async fn disable(&self, install: impl Display) -> Result<StateChange> {
        self.transition(self.install_id(install).await?, Transition::Disable).await
    }

    /// Serves a disabled install again.
    pub async fn enable(&self, install: impl Display) -> Result<StateChange> {
        self.transition(self.install_id(install).await?, Transition::Enable).await
    }

    async fn transition(&self, id: Uuid, transition: Transition) -> Result<StateChange> {
        use InstallState::{Active, Disabled, Uninstalled};
        let (action, from, to): (_, &[_], _) = match transition {
            Transition::Disable => ("disable", &[Active], Disabled),
            Transition::Enable => ("enable", &[Disabled], Active),
            Transition::Uninstall => ("uninstall", &[Active, Disabled], Uninstalled),
            Transition::Restore => ("restore", &[Uninstalled], Active),
        };
        let (mut locked, install, _) = self.lock_install(id).await?;
        let mut row = install.row;
        if row.state == to {
            locked.commit().await?;
            return Ok(StateChange::new(row.store, to.as_str()));
        }
        if !from.contains(&row.state) {
            let advice = if row.state == Uninstalled {
                "use `alga-host restore`"
            } else {
                "use `alga-host enable`"
            };
            let message = format!("install {id} is {}", row.state.as_str());
            return Err(Error::invalid("install", message).hint(advice));
        }
        (row.state, row.changed_at) = (to, locked.now().await?);
        locked.update_install(&row, None).await?;
        self.journal_and_commit(locked, row.store, action, Value::Null).await?;
        Ok(StateChange::new(row.store, to.as_str()))
    }

    /// Stops serving an install. Without a `purge`, its records are kept for 30 days.
    pub async fn uninstall(&self, install: impl Display, purge: Purge) -> Result<StateChange> {
        if purge == Purge::No {
            return self.transition(self.install_id(install).await?, Transition::Uninstall).await;
        }
        let id = self.any_install_id(install).await?;
        let (locked, install, _) = self.lock_install(id).await?;
        self.erase(locked, &install.row, purge == Purge::MaskedToo).await?;
        Ok(StateChange::new(install.row.store, "purged"))
    }

    /// Brings back an uninstalled install with its records.
    pub async fn restore(&self, install: impl Display) -> Result<StateChange> {
        self.transition(self.any_install_id(install).await?, Transition::Restore).await
    }

    /// Purges the tenant's installs that were uninstalled too long ago to be restored.
    pub(in crate::admin) async fn purge_overdue(&self, tenant: Uuid) -> Result<()> {
        let overdue = |row: &InstallRow, now| {
            row.state == InstallState::Uninstalled
                && row.changed_at.plus(KEEP_UNINSTALLED_MS) <= now
        };
        let mut reader = self.databases.reader(tenant).await?;
        let (now, installs) = (reader.now().await?, reader.installs(Some(tenant)).await?);
        drop(reader);
        for row in installs.iter().filter(|row| overdue(row, now)) {
            let (mut locked, install, _) = self.lock_install(row.store.install).await?;
            // It may have been restored since the look above.
            if overdue(&install.row, now)
                && locked.masked_content(tenant, row.store.scope).await?.is_empty()
            {
                self.erase(locked, row, false).await?;
            } else {
                locked.commit().await?;
            }
        }
        Ok(())
    }

    async fn erase(&self, mut locked: Locked, row: &InstallRow, force: bool) -> Result<()> {
        if !force {
            check_unmasked(&mut locked, row.store).await?;
        }
        locked.disown(row.store).await?;
        let mut detail = describe(row);
        detail["forced"] = force.into();
        locked.journal(&self.actor, OperatorAction::new("purge", detail)).await?;
        self.commit_change(locked, row.store.install).await?;
        self.finish_purges(row.store.tenant).await
    }

    /// Erases the records of the tenant's installs that have been purged, and what imports have left.
    pub(in crate::admin) async fn finish_purges(&self, tenant: Uuid) -> Result<()> {
        self.finish_imports(tenant).await?;
        let database = self.databases.of(tenant).await?;
        if database.erase_disowned(tenant).await? {
            drop_unused_components(&database).await;
            database.empty_sqlite_log().await?;
        }
        Ok(())
    }
}

pub(in crate::admin) fn describe(row: &InstallRow) -> Value {
    json!({"installId": row.store.install, "name": row.name, "version": row.version})
}

/// A second install is allowed, but most often an upgrade was meant.
async fn duplicate_warning(
    locked: &mut Locked,
    tenant: Uuid,
    package: &Package,
) -> Result<Option<String>> {
    for state in [InstallState::Active, InstallState::Disabled, InstallState::Uninstalled] {
        if let Some(row) = locked.newest_install(tenant, &package.name, state).await? {
            return Ok(Some(describe_duplicate(&row)));
        }
    }
    Ok(None)
}

fn describe_duplicate(row: &InstallRow) -> String {
    let advice = match row.state {
        InstallState::Uninstalled => "`alga-host restore` brings back",
        _ => "`alga-host upgrade` keeps",
    };
    format!(
        "this is a duplicate: the tenant already has {} {} as install {} ({}); \
         the new one has empty storage, while {advice} that one's records",
        row.name,
        row.version,
        row.store.install,
        row.state.as_str()
    )
}

pub(in crate::admin) async fn add_component(locked: &mut Locked, package: &Package) -> Result<()> {
    let Some((_, wasm)) = &package.component else { return Ok(()) };
    locked.add_component(&wasm.digest, &wasm.bytes).await
}

/// Stores a package's namespaces, and makes the row of an install of it.
pub(in crate::admin) async fn first_edition(
    locked: &mut Locked,
    store: StoreRef,
    package: &Package,
) -> Result<InstallRow> {
    locked.add_namespaces(store, &package.definition.stored_names()).await?;
    settle_history(locked, store, &package.definition).await?;
    let now = locked.now().await?;
    Ok(InstallRow {
        store,
        name: package.name.clone(),
        version: package.version.clone(),
        state: InstallState::Active,
        overrides: Overrides::default(),
        component: package.component.as_ref().map(|(_, wasm)| wasm.digest.clone()),
        successor: None,
        edition: Uuid::new_v4(),
        created_at: now,
        changed_at: now,
    })
}

pub(in crate::admin) async fn add_install(
    locked: &mut Locked,
    row: &InstallRow,
    definition: &str,
) -> Result<()> {
    if locked.add_install(row, definition).await? {
        return Ok(());
    }
    Err(exists_already(row.store.install))
}

pub(in crate::admin) fn exists_already(id: Uuid) -> Error {
    Error::invalid("id", format!("an install with id {id} exists already"))
}

pub(in crate::admin) async fn check_unmasked(
    connection: &mut Connection,
    store: StoreRef,
) -> Result<()> {
    let holds = connection.masked_content(store.tenant, store.scope).await?;
    if holds.is_empty() {
        return Ok(());
    }
    let error = masked(&holds).at(format!("install {}", store.install));
    Err(error.hint("withdraw the masking requests, or erase the records anyway with --force"))
}
