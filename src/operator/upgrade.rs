//! Handing an install's records over to a new version.

use super::{
    Operator, check_not_retired,
    conflicts::{Checked, check_records},
    lifecycle::{add_install, describe, first_edition},
};
use crate::{
    backend::{InstallRow, InstallState},
    installs::Package,
    model::{Error, Result, text::quoted},
};
use serde_json::json;
use uuid::Uuid;

/// So few changes can be checked under the lock without holding up the tenant's writers.
const FEW_CHANGES: i64 = 1000;
/// Writers may outrun the check, so it stops trying to catch up with them after this.
const MOST_PASSES: usize = 5;

impl Operator {
    /// Makes a new install that takes over the store, and retires the old one. If `new_id` is the
    /// old id, the install becomes the new version instead.
    pub async fn upgrade(
        &self,
        id: Uuid,
        package: &Package,
        new_id: Option<Uuid>,
        force: bool,
    ) -> Result<InstallRow> {
        let checked = if force { None } else { self.check_without_lock(id, package).await? };
        let (mut locked, install, definition) = self.lock_install(id).await?;
        check_succession(&install.row, package, force)?;
        if !force {
            check_records(&mut locked, (&install, &definition), &package.definition, checked)
                .await?;
        }
        let (old, mut store) = (&install.row, install.row.store);
        store.install = new_id.unwrap_or_else(Uuid::new_v4);
        let fresh = first_edition(&mut locked, store, package).await?;
        let new = InstallRow { state: old.state, withheld: old.withheld.clone(), ..fresh };
        let definition = package.definition.to_text();
        if store.install == id {
            // Its state has not changed, so neither has the time that tells since when.
            locked
                .update_install(
                    &InstallRow { changed_at: old.changed_at, ..new.clone() },
                    Some(&definition),
                )
                .await?;
        } else {
            let retired = InstallRow {
                state: InstallState::Retired,
                successor: Some(store.install),
                component: None,
                changed_at: new.created_at,
                ..old.clone()
            };
            locked.update_install(&retired, None).await?;
            add_install(&mut locked, &new, &definition).await?;
            locked.hand_over(store, new.edition).await?;
            locked.move_tokens(id, store.install).await?;
        }
        let detail = json!({"from": describe(old), "to": describe(&new), "forced": force});
        self.journal_and_commit(locked, store, "upgrade", Some(detail)).await?;
        self.drop_unused_components().await;
        Ok(new)
    }

    /// Checks all records, and then those that were written meanwhile, until these are few.
    async fn check_without_lock(&self, id: Uuid, package: &Package) -> Result<Option<Checked>> {
        let mut checked = None;
        for _ in 0..MOST_PASSES {
            let mut snapshot = self.database.snapshot().await?;
            let (install, definition) = self.load(&mut snapshot, id).await?;
            check_succession(&install.row, package, false)?;
            let pass =
                check_records(&mut snapshot, (&install, &definition), &package.definition, checked)
                    .await?;
            snapshot.commit().await?;
            if checked.replace(pass).is_some_and(|before| pass.head - before.head <= FEW_CHANGES) {
                break;
            }
        }
        Ok(checked)
    }

    /// Swaps the code under the same id, so that an author's URL and token keep working.
    pub async fn replace_in_place(&self, id: Uuid, package: &Package) -> Result<()> {
        let (mut locked, install, _) = self.lock_install(id).await?;
        let fresh = first_edition(&mut locked, install.row.store, package).await?;
        let row = InstallRow { withheld: install.row.withheld, ..fresh };
        locked.update_install(&row, Some(&package.definition.to_text())).await?;
        self.journal_and_commit(locked, row.store, "replace", Some(describe(&row))).await?;
        self.drop_unused_components().await;
        Ok(())
    }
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
        let message = "the install has a component, but this manifest names no entry, so nothing could invoke it";
        return Err(Error::invalid("entry", message).hint("--force makes it storage only"));
    }
    Ok(())
}
