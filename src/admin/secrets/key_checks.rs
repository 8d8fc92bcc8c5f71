//! Noticing that a host has not been given all of the keys, or all of the databases.

use crate::admin::Admin;
use crate::backend::{Database, ValueTable};
use crate::model::{Result, secret::KEYS_VARIABLE};
use futures_util::future::join_all;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use uuid::Uuid;

/// A host that starts looks at this many installs of a database. `secret status` looks at all.
const SAMPLED_INSTALLS: usize = 1000;
/// It starts after this, and goes on looking meanwhile.
const START_DELAY: Duration = Duration::from_secs(1);

impl Admin {
    /// Logs a warning for each database that has secrets under a key which this host lacks.
    pub(crate) async fn warn_of_missing_keys(&self) {
        let this = self.clone();
        let look = tokio::spawn(async move {
            join_all(this.databases.all().iter().map(|it| this.warn_of_missing_key_in(it))).await
        });
        let _ = tokio::time::timeout(START_DELAY, look).await;
    }

    async fn warn_of_missing_key_in(&self, database: &Database) -> Result<()> {
        database.open().await?;
        let installs = database.reader().await?.installs_with_secrets(None).await?;
        for (store, _) in installs.into_iter().take(SAMPLED_INSTALLS) {
            if let Ok(true) = self.lacks_key_of(store.install).await {
                tracing::warn!(
                    database = database.name,
                    install_id = %store.install,
                    "there are secrets under a key that {KEYS_VARIABLE} lacks, so calls on them will \
                     fail; `alga-host secret status` names them"
                );
                break;
            }
        }
        Ok(())
    }

    async fn lacks_key_of(&self, install: Uuid) -> Result<bool> {
        for space in self.secret_namespaces_of(install).await? {
            let Some(vault) = space.vault.as_ref().or(space.converting.as_ref()) else { continue };
            let page = self.read_page(&space, ValueTable::Records, &Default::default()).await?;
            if page.iter().any(|it| vault.check_has_key(&it.key, &it.stored).is_err()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The tenants that have moved to a database which this host does not know, each with the name
    /// that the mover had for it. Every known database must be open.
    ///
    /// Each shell has its own names, so a tenant is looked for whatever its database was called.
    pub(in crate::admin) async fn tenants_elsewhere(&self) -> Result<BTreeMap<Uuid, String>> {
        let (mut moved, mut deleted) = (BTreeMap::new(), BTreeSet::new());
        for database in self.databases.all() {
            let mut reader = database.reader().await?;
            let is_another =
                |name: &str| name != database.name && self.databases.named(name).is_ok();
            for (tenant, destination) in reader.last_destinations().await? {
                match destination {
                    // If the tenant is gone from there too, that database has the last word.
                    Some(destination) if is_another(&destination.to) => {}
                    Some(destination) => drop(moved.insert(tenant, destination.to)),
                    None => drop(deleted.insert(tenant)),
                }
            }
            for (tenant, copy) in reader.unsettled_tenants().await? {
                moved.extend(copy.peer.map(|peer| (tenant, peer)));
            }
        }
        moved.retain(|tenant, _| !deleted.contains(tenant));
        for database in self.databases.all() {
            let mut reader = database.reader().await?;
            for tenant in Vec::from_iter(moved.keys().copied()) {
                if reader.residence(tenant).await?.is_some_and(|it| it.placement.is_served()) {
                    moved.remove(&tenant);
                }
            }
        }
        Ok(moved)
    }
}
