//! Installing, switching off and on, and erasing.

use super::{Operator, indexing::add_indexes};
use crate::{
    backend::{InstallRow, InstallState, Locked, OperatorAction},
    installs::Package,
    model::{Error, Overrides, Result, StoreRef, limits::KEEP_UNINSTALLED_MS, record::masked},
};
use serde_json::{Value, json};
use uuid::Uuid;

#[derive(Clone, Copy)]
pub enum Transition {
    Disable,
    Enable,
    Uninstall,
    Restore,
}

impl Operator {
    pub async fn install(
        &self,
        tenant: Uuid,
        package: &Package,
        id: Option<Uuid>,
    ) -> Result<InstallRow> {
        self.check_has_key(&package.definition)?;
        let mut locked = self.database.lock(tenant).await?;
        let store = locked.add_store(id.unwrap_or_else(Uuid::new_v4)).await?;
        let row = first_edition(&mut locked, store, package).await?;
        add_indexes(&mut locked, store, &package.definition).await?;
        add_install(&mut locked, &row, &package.definition.installed_after(None).to_text()).await?;
        self.journal_and_commit(locked, store, "install", Some(describe(&row))).await?;
        Ok(row)
    }

    pub async fn transition(&self, id: Uuid, transition: Transition) -> Result<InstallRow> {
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
            return Ok(row);
        }
        if !from.contains(&row.state) {
            let advice = if row.state == Uninstalled {
                "use `alga-host restore`"
            } else {
                "use `alga-host enable`"
            };
            return Err(Error::invalid(
                "install",
                format!("install {id} is {}", row.state.as_str()),
            )
            .hint(advice));
        }
        (row.state, row.changed_at) = (to, locked.now().await?);
        locked.update_install(&row, None).await?;
        self.journal_and_commit(locked, row.store, action, None).await?;
        Ok(row)
    }

    /// Erases an install with its records and journal. Masked records stop this unless forced.
    pub async fn purge(&self, id: Uuid, force: bool) -> Result<()> {
        let (locked, install, _) = self.lock_install(id).await?;
        self.erase(locked, &install.row, force).await
    }

    /// Purges the tenant's installs that were uninstalled too long ago to be restored.
    pub(super) async fn purge_overdue(&self, tenant: Uuid) -> Result<()> {
        let overdue = |row: &InstallRow, now| {
            row.state == InstallState::Uninstalled
                && row.changed_at.plus(KEEP_UNINSTALLED_MS) <= now
        };
        let mut reader = self.database.reader().await?;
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
        let what = OperatorAction { action: "purge", detail: Some(detail), ..Default::default() };
        locked.journal(&self.actor, what).await?;
        locked.commit().await?;
        self.finish_purges(row.store.tenant).await
    }

    /// Erases the records of the tenant's installs that have been purged.
    pub(super) async fn finish_purges(&self, tenant: Uuid) -> Result<()> {
        if self.database.erase_disowned(tenant).await? {
            self.drop_unused_components().await;
            self.database.forget_erased().await?;
        }
        Ok(())
    }
}

pub(super) fn describe(row: &InstallRow) -> Value {
    json!({"installId": row.store.install, "name": row.name, "version": row.version})
}

/// Stores a package's component and namespaces, and makes the row of an install of it.
pub(super) async fn first_edition(
    locked: &mut Locked,
    store: StoreRef,
    package: &Package,
) -> Result<InstallRow> {
    if let Some((_, wasm)) = &package.component {
        locked.add_component(&wasm.digest, &wasm.bytes).await?;
    }
    locked.add_namespaces(store, &package.definition.names()).await?;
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

pub(super) async fn add_install(
    locked: &mut Locked,
    row: &InstallRow,
    definition: &str,
) -> Result<()> {
    if locked.add_install(row, definition).await? {
        return Ok(());
    }
    Err(Error::invalid("id", format!("an install with id {} exists already", row.store.install)))
}

pub(super) async fn check_unmasked(locked: &mut Locked, store: StoreRef) -> Result<()> {
    let holds = locked.masked_content(store.tenant, store.scope).await?;
    if holds.is_empty() {
        return Ok(());
    }
    let error = masked(&holds).at(format!("install {}", store.install));
    Err(error.hint("withdraw the masking requests, or erase the records anyway with --force"))
}
