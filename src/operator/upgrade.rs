//! Handing an install's records over to a new version.

use super::{
    Operator, check_not_retired,
    lifecycle::{add_install, describe, first_edition},
};
use crate::{
    backend::{Connection, InstallRow, InstallState},
    installs::{Definition, Install, Package},
    model::{Error, Millis, Result, text::quoted},
};
use serde_json::json;
use std::collections::BTreeMap;
use uuid::Uuid;

const KEYS_NAMED: usize = 10;
/// A write that is committed after a snapshot may be dated before it, by as long as a call can take.
const WRITE_LAG_MS: i64 = 30_000;

/// The records of one namespace that the new version would not accept.
struct Conflict {
    dropped: bool,
    records: usize,
    keys: Vec<String>,
}

type Conflicts = BTreeMap<String, Conflict>;

impl Operator {
    /// Makes a new install that takes over the store, and retires the old one.
    pub async fn upgrade(
        &self,
        id: Uuid,
        package: &Package,
        new_id: Option<Uuid>,
        force: bool,
    ) -> Result<InstallRow> {
        // The long check runs without the lock; under it, only recent writes are looked at again.
        let mut checked = None;
        if !force {
            let mut snapshot = self.database.snapshot().await?;
            let (install, definition) = self.load(&mut snapshot, id).await?;
            check_succession(&install.row, package, force)?;
            let store = install.row.store;
            let head = snapshot.scope(store.tenant, store.scope).await?.unwrap_or_default().head;
            checked = Some((snapshot.now().await?.plus(-WRITE_LAG_MS), head));
            check_records(&mut snapshot, &install, &definition, package, Millis(i64::MIN)).await?;
            snapshot.commit().await?;
        }
        let (mut locked, install, definition) = self.lock_install(id).await?;
        check_succession(&install.row, package, force)?;
        if let Some((time, head)) = checked {
            // Imported records keep their old times.
            let imported = locked.imported_after(install.row.store, head).await?;
            let since = if imported { Millis(i64::MIN) } else { time };
            check_records(&mut locked, &install, &definition, package, since).await?;
        }
        let (old, mut store) = (&install.row, install.row.store);
        store.install = new_id.unwrap_or_else(Uuid::new_v4);
        let fresh = first_edition(&mut locked, store, package).await?;
        let new = InstallRow { state: old.state, withheld: old.withheld.clone(), ..fresh };
        let retired = InstallRow {
            state: InstallState::Retired,
            successor: Some(store.install),
            component: None,
            changed_at: new.created_at,
            ..old.clone()
        };
        locked.update_install(&retired, None).await?;
        add_install(&mut locked, &new, &package.definition.to_text()).await?;
        locked.hand_over(store).await?;
        locked.move_tokens(id, store.install).await?;
        let detail = json!({"from": describe(old), "to": describe(&new), "forced": force});
        self.conclude(locked, store, "upgrade", Some(detail)).await?;
        self.drop_unused_components().await;
        Ok(new)
    }

    /// Swaps the code under the same id, so that an author's URL and token keep working.
    pub async fn replace_in_place(&self, id: Uuid, package: &Package) -> Result<()> {
        let (mut locked, install, _) = self.lock_install(id).await?;
        let fresh = first_edition(&mut locked, install.row.store, package).await?;
        let row = InstallRow { withheld: install.row.withheld, ..fresh };
        locked.update_install(&row, Some(&package.definition.to_text())).await?;
        self.conclude(locked, row.store, "replace", Some(describe(&row))).await?;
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
    Ok(())
}

async fn check_records(
    connection: &mut Connection,
    install: &Install,
    old: &Definition,
    package: &Package,
    since: Millis,
) -> Result<()> {
    let (now, everything) = (connection.now().await?, install.grants.unrestricted());
    let mut conflicts = Conflicts::new();
    for (space, _) in everything.iter() {
        let (before, after) =
            (old.namespaces.get(&space.name), package.definition.namespaces.get(&space.name));
        let schema = match (before, after.map(|declared| &declared.schema)) {
            (None, None) | (_, Some(None)) => continue,
            (Some(before), Some(schema)) if before.schema == *schema => continue,
            (_, Some(Some(source))) => Some(source.compile().await?),
            (Some(_), None) => None,
        };
        let (space, mut last) = (everything.read(&space.name)?, String::new());
        let mut conflict = Conflict { dropped: schema.is_none(), records: 0, keys: Vec::new() };
        loop {
            let page = connection.scan(&space, &last, since).await?;
            let Some(end) = page.last() else { break };
            last = end.key.clone();
            for record in page.into_iter().filter(|record| !record.receipt.expired(now)) {
                if let (Some(schema), Some(value)) = (&schema, &record.value)
                    && schema.check(value).await.is_ok()
                {
                    continue;
                }
                conflict.records += 1;
                conflict.keys.extend((conflict.records <= KEYS_NAMED).then_some(record.key));
            }
        }
        if conflict.records > 0 {
            conflicts.insert(space.name.clone(), conflict);
        }
    }
    if conflicts.is_empty() { Ok(()) } else { Err(refusal(&conflicts)) }
}

fn refusal(conflicts: &Conflicts) -> Error {
    let (mut sentences, mut listed) = (Vec::new(), Vec::new());
    for (namespace, Conflict { dropped, records, keys }) in conflicts {
        let shown = keys.iter().map(|key| quoted(key)).collect::<Vec<_>>().join(", ");
        let more = if *records > keys.len() { ", …" } else { "" };
        let cause = if *dropped { "is dropped but holds" } else { "has a new schema that rejects" };
        sentences
            .push(format!("namespace {namespace:?} {cause} {records} records ({shown}{more})"));
        listed.push(
            json!({"namespace": namespace, "dropped": dropped, "records": records, "keys": keys}),
        );
    }
    let error = Error::invalid("manifest", sentences.join("; ")).with("conflicts", listed);
    error.hint("--force upgrades anyway and keeps them")
}
