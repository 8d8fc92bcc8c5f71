//! Installs as hosts serve them: loaded on demand, and confirmed against the database as they age.

use super::{Definition, definition::SchemaSource};
use crate::backend::{Databases, Home, InstallRow, InstallState, MOVING_MAX_AGE, Subject};
use crate::model::jobs::Jobs;
use crate::model::{Capabilities, Error, Grant, Grants, KeyRule, Result, Schema, Scope, Space};
use crate::model::{access::first_use::FirstUse, network::OriginPolicy, secret::Keyring};
use crate::sync::{Fresh, MAX_AGE};
use std::{ops::Deref, sync::Arc, time::Duration};
use uuid::Uuid;

const MAX_INSTALLS: u64 = 50_000;
const MAX_SCHEMA_SOURCE_BYTES: u64 = 32 << 20;
const IDLE_LIFE: Duration = Duration::from_secs(600);

/// On Citus a change to an install reaches the catalog and the store a moment apart. Whoever finds
/// that they disagree tries again after each of these.
pub const SETTLING_PAUSES: [Duration; 5] = [
    Duration::ZERO,
    Duration::from_millis(2),
    Duration::from_millis(10),
    Duration::from_millis(50),
    Duration::from_millis(250),
];

/// One edition of an install, with its schemas compiled and the operators' overrides applied.
pub struct Install {
    pub row: InstallRow,
    /// What the manifest asks for, less what the operator withholds. A namespace that an upgrade
    /// dropped is here with no access.
    pub grants: Grants,
    pub origins: OriginPolicy,
    /// Set if the manifest has the platform's form.
    pub capabilities: Option<Capabilities>,
    pub jobs: Jobs,
    /// What the manifest lists, whether or not an operator has closed them.
    pub public_routes: Vec<String>,
}

/// An install, with what a host needs besides to serve it.
pub struct Served {
    install: Install,
    pub home: Home,
    /// A host also caches each token, but only this copy is tied to the edition that writes carry.
    pub revoked_tokens: Vec<Uuid>,
}

impl Deref for Served {
    type Target = Install;

    fn deref(&self) -> &Install {
        &self.install
    }
}

impl Install {
    pub fn check_active(&self) -> Result<()> {
        if self.row.state == InstallState::Active {
            return Ok(());
        }
        // Not a 404: the platform's runner would take that for "no such record".
        let (id, state) = (self.row.store.install, self.row.state.as_str());
        let successor = self.row.successor.map(|next| format!("; it was upgraded to {next}"));
        let message = format!("install {id} is {state}{}", successor.unwrap_or_default());
        Err(Error::unauthorized(message).with("state", state))
    }
}

pub fn unknown_install(id: Uuid) -> Error {
    Error::not_found(format!("there is no install {id}"))
}

/// A host's cache of installs. Those with the same schema share its compiled form.
pub struct Installs {
    databases: Arc<Databases>,
    keys: Arc<Keyring>,
    loaded: moka::sync::Cache<Uuid, Arc<Fresh<Arc<Served>>>>,
    schemas: moka::future::Cache<SchemaSource, Arc<Schema>>,
}

/// Gives the install as it is now, however long the handle is kept.
#[derive(Clone)]
pub struct InstallHandle {
    id: Uuid,
    installs: Arc<Installs>,
    copy: Arc<Fresh<Arc<Served>>>,
}

impl InstallHandle {
    pub fn id(&self) -> Uuid {
        self.id
    }

    /// Whether this host has lately found the install to exist.
    pub fn is_known(&self) -> bool {
        self.copy.is_loaded()
    }

    /// As [`Self::current`], following upgrades to the install that has the store now.
    pub async fn latest(&self) -> Result<Arc<Served>> {
        let mut install = self.current().await?;
        while let Some(next) = install.row.successor {
            let next = self.installs.handle(next).current().await?;
            // Successors come from imported files too, and must lead neither astray nor in a circle.
            let (from, to) = (&install.row, &next.row);
            if (to.store.tenant, to.store.scope) != (from.store.tenant, from.store.scope)
                || to.created_at <= from.created_at && to.successor.is_some()
            {
                break;
            }
            install = next;
        }
        Ok(install)
    }

    /// Makes the next call of [`Self::current`] ask the database.
    pub fn invalidate(&self) {
        self.copy.invalidate();
    }

    pub async fn current(&self) -> Result<Arc<Served>> {
        let reload = |old| async {
            let install = self.installs.reload(self.id, old).await?;
            let max_age = if install.home.is_moving { MOVING_MAX_AGE } else { MAX_AGE };
            Ok((install, max_age))
        };
        self.copy.get(reload).await
    }
}

impl Installs {
    /// A new cache of the installs' tokens.
    pub fn tokens(&self) -> super::tokens::Tokens {
        super::tokens::Tokens::new(self.databases.clone())
    }

    pub fn new(databases: Arc<Databases>, keys: Keyring) -> Arc<Self> {
        let source_bytes =
            |source: &SchemaSource, _: &_| source.files.values().map(|it| it.len() as u32).sum();
        Arc::new(Self {
            databases,
            keys: Arc::new(keys),
            loaded: moka::sync::Cache::builder()
                .max_capacity(MAX_INSTALLS)
                .time_to_idle(IDLE_LIFE)
                .build(),
            schemas: moka::future::Cache::builder()
                .max_capacity(MAX_SCHEMA_SOURCE_BYTES)
                .weigher(source_bytes)
                .build(),
        })
    }

    pub fn keys(&self) -> &Arc<Keyring> {
        &self.keys
    }

    pub fn handle(self: &Arc<Self>, id: Uuid) -> InstallHandle {
        InstallHandle { id, installs: self.clone(), copy: self.loaded.get_with(id, Arc::default) }
    }

    /// An install is read in several statements, so a change to it may come between them.
    async fn reload(&self, id: Uuid, old: Option<Arc<Served>>) -> Result<Arc<Served>> {
        for pause in SETTLING_PAUSES {
            match self.load(id, old.clone()).await {
                Err(error) if error.is_outdated() => tokio::time::sleep(pause).await,
                loaded => return loaded,
            }
        }
        self.load(id, old).await
    }

    async fn load(&self, id: Uuid, old: Option<Arc<Served>>) -> Result<Arc<Served>> {
        if let Some(old) = old
            && let Some(old) =
                self.databases.ask_last_home(&old.home, if_current(old.clone())).await?
        {
            return Ok(old);
        }
        let home = Box::pin(self.databases.find(Subject::Install(id))).await?;
        let home = home.ok_or_else(|| unknown_install(id))?;
        let mut connection = home.database.reader().await?;
        let (row, definition) = connection.install(id).await?.ok_or_else(|| unknown_install(id))?;
        let namespaces = connection.namespaces(row.store.tenant, row.store.scope).await?;
        let revoked_tokens = connection.revoked_tokens(id).await?;
        drop(connection);
        let install = self.assemble(row, &Definition::from_text(&definition)?, namespaces).await?;
        Ok(Arc::new(Served { install, home, revoked_tokens }))
    }

    /// Makes an install of its rows. The error is an outdated one if they disagree with each other.
    pub async fn assemble(
        &self,
        row: InstallRow,
        definition: &Definition,
        namespaces: Vec<Scope>,
    ) -> Result<Install> {
        // On Citus the catalog commits a moment before the worker does.
        let exists =
            |name: &str| namespaces.iter().any(|scope| scope.name.as_deref() == Some(name));
        let has_its_indexes = |scope: &Scope| {
            scope.ready_indexes().map(|index| &index.declared).eq(definition.indexes(scope))
        };
        // A retired install shares its namespaces with its successor, and serves nothing from them.
        let indexes_agree = row.successor.is_some() || namespaces.iter().all(has_its_indexes);
        if !definition.stored_names().into_iter().all(exists) || !indexes_agree {
            return Err(Error::outdated());
        }
        let vault_of = |name: &String| definition.vault(&self.keys, row.store.tenant, name);
        let first_use = definition.opens_on_first_use().then(|| FirstUse {
            store: row.store,
            edition: row.edition,
            withheld: row.overrides.withheld.clone(),
            vaults: definition.secrets.keys().filter_map(vault_of).collect(),
        });
        let keys = if first_use.is_some() { KeyRule::Platform } else { KeyRule::Contract };
        let mut grants = Grants::new(first_use);
        for scope in namespaces {
            let (indexes, version) = (scope.ready_indexes().cloned().collect(), scope.version);
            let name = scope.name.unwrap_or_default();
            let declared = definition.namespaces.get(&name);
            let vault = vault_of(&name);
            let converting = definition.any_vault(&self.keys, row.store.tenant, &name);
            let converting = converting.filter(|_| definition.converting.contains_key(&name));
            let mut schema = None;
            if let Some(source) = declared.and_then(|declared| declared.schema.as_ref()) {
                let compiled = self.schemas.try_get_with_by_ref(source, source.compile()).await;
                schema = Some(
                    compiled.map_err(Arc::unwrap_or_clone)?.for_another_install(vault.is_some()),
                );
            }
            let withheld = row.overrides.withheld.get(&name).copied().unwrap_or_default();
            let grant = Grant { asked: definition.asked(&name), withheld };
            grants.add(
                Space {
                    store: row.store,
                    edition: row.edition,
                    scope: scope.id,
                    name,
                    keys,
                    schema,
                    holds_files: declared.is_some_and(|it| it.files),
                    indexes,
                    version,
                    vault,
                    converting,
                },
                grant,
            );
        }
        let origins = OriginPolicy {
            asked: definition.origins.clone(),
            decisions: row.overrides.origins.clone(),
        };
        let capabilities = definition.capabilities.clone();
        let (jobs, public_routes) = (definition.jobs.clone(), definition.public_routes.clone());
        Ok(Install { row, grants, origins, capabilities, jobs, public_routes })
    }
}

/// Gives a copy back if the install has not changed, and no move has begun or ended.
async fn if_current(old: Arc<Served>) -> Result<Option<Arc<Served>>> {
    let standing = old.home.database.reader().await?.install_standing(old.row.store).await?;
    let is_current = standing.is_some_and(|(edition, placement)| {
        edition == old.row.edition
            && placement.is_served()
            && placement.is_moving_out() == old.home.is_moving
    });
    Ok(is_current.then_some(old))
}
