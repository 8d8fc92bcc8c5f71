//! The operators' commands. Each returns the report that the command line prints with `--json`.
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

macro_rules_attribute::attribute_alias! {
    // What a command returns, prints with `--json`, and answers over HTTP.
    #[apply(report)] =
        #[derive(Clone, Debug, serde::Serialize, utoipa::ToSchema)]
        #[serde(rename_all = "camelCase")]
        #[non_exhaustive];
    // What it takes as flags, as a body or as a query string.
    #[apply(options)] =
        #[derive(clap::Args, serde::Deserialize, utoipa::ToSchema)]
        #[serde(rename_all = "camelCase", deny_unknown_fields)];
}

mod access;
mod directory;
mod history;
mod installs;
mod jobs;
mod masks;
mod moving;
mod naming;
mod secrets;
mod tenants;
pub(crate) mod transfer;
mod upkeep;

pub use crate::backend::{AuditRow, InstallState, Limits, MaskNote, MaskRequest, Tenant};
pub use crate::model::jobs::Queue;
pub use crate::model::{
    Millis,
    write::usage::{HistoryUsage, NamespaceUsage},
};
pub use crate::storage::jobs::{Job, JobState, ScheduleState};
use crate::storage::{Reach, Services, Storage};
pub use access::{origins::*, policy::*, tokens::*};
pub use directory::*;
pub(crate) use history::OneKey;
pub use history::{HistoryErased, revert::*};
pub use installs::{
    lifecycle::*, migration::Migration, reports::*, rollback::*, rollout::*, upgrade::*,
};
pub use jobs::*;
pub use masks::{requests::*, *};
pub use moving::*;
pub use secrets::rotation::*;
pub(crate) use tenants::*;
pub use transfer::{
    Exported, ImportOptions, Imported, ImportedTenant, LapsedMask, MaskPolicy, Undecryptable,
};
pub use upkeep::{audit::*, sweeper::Swept, usage::*, verify::*};
pub(crate) use upkeep::{migration::migrate, sweeper};

use crate::backend::{
    Connection, Database, Databases, InstallRow, Locked, MAIN, OperatorAction, Subject,
};
use crate::installs::{Definition, Install, Installs, unknown_install};
use crate::model::{Actor, ActorKind, Error, Result, StoreRef, text::quoted};
use crate::runtime::LazyRuntime;
use serde::{Deserialize, Deserializer, de::Error as _};
use serde_json::Value;
use std::{fmt, sync::Arc};
use utoipa::openapi::schema::{ArrayBuilder, ObjectBuilder, Type};
use uuid::Uuid;

/// How long a host that stops tries to save its counts of tenants' use.
const LAST_SAVE: std::time::Duration = std::time::Duration::from_secs(2);
/// There are three kinds of access, and one may be named twice.
const ACCESS_WORDS: usize = 16;
/// The help of each argument that names an install.
pub(crate) const INSTALL_HELP: &str =
    "A UUID, the start of one, or TENANT/EXTENSION-NAME; see `alga-host installs`";

/// The authority to manage a host's tenants and installs. Cheap to clone.
///
/// Each action is journalled in the transaction that makes it.
#[derive(Clone)]
pub struct Admin {
    databases: Arc<Databases>,
    installs: Arc<Installs>,
    runtime: Arc<LazyRuntime>,
    services: Arc<Services>,
    actor: Actor,
    new_tenants_on: Option<String>,
    progress: Arc<dyn Fn(u64, u64) + Send + Sync>,
}

impl fmt::Debug for Admin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Admin").finish_non_exhaustive()
    }
}

impl Admin {
    pub(crate) fn new(
        databases: Arc<Databases>,
        installs: Arc<Installs>,
        runtime: Arc<LazyRuntime>,
        services: Arc<Services>,
    ) -> Self {
        let (actor, progress) = (Actor::new(ActorKind::System, "host"), Arc::new(|_, _| {}));
        Self { databases, installs, runtime, services, actor, new_tenants_on: None, progress }
    }

    /// The same authority, which creates and imports tenants in this database instead of `main`.
    pub fn on(self, database: Option<&str>) -> Self {
        Self { new_tenants_on: database.map(String::from), ..self }
    }

    /// The same authority under another name.
    pub(crate) fn acting_as(&self, actor: Actor) -> Self {
        Self { actor, ..self.clone() }
    }

    /// The same authority, whose long commands say how much they have done, and of about how much.
    pub(crate) fn with_progress(
        &self,
        progress: impl Fn(u64, u64) + Send + Sync + 'static,
    ) -> Self {
        Self { progress: Arc::new(progress), ..self.clone() }
    }

    async fn database_for_new_tenants(&self) -> Result<Arc<Database>> {
        self.databases.opened(self.new_tenants_on.as_deref().unwrap_or(MAIN)).await
    }

    /// Succeeds while any database answers, with a schema that this host can use.
    pub(crate) async fn ping(&self) -> Result<()> {
        self.databases.ping_any().await
    }

    /// Whether the database has lately been found to hang.
    pub(crate) fn has_failed_health_check(&self, database: &str) -> bool {
        self.databases.has_failed_health_check(database)
    }

    /// Closes idle connections in good order, before the process ends.
    pub(crate) async fn close(&self) {
        let _ = tokio::time::timeout(LAST_SAVE, self.services.activity.save()).await;
        self.databases.close().await;
    }

    /// Reads an install afresh on a given connection, so it agrees with that transaction.
    async fn load(&self, connection: &mut Connection, id: Uuid) -> Result<(Install, Definition)> {
        let (row, definition) = connection.install(id).await?.ok_or_else(|| unknown_install(id))?;
        let definition = Definition::from_text(&definition)?;
        let namespaces = connection.namespaces(row.store.tenant, row.store.scope).await?;
        Ok((self.installs.assemble(row, &definition, namespaces).await?, definition))
    }

    /// All of an install's storage, as the install is now.
    async fn storage(&self, install: impl fmt::Display) -> Result<Storage> {
        let handle = self.installs.handle(self.install_id(install).await?);
        handle.invalidate();
        check_not_retired(&handle.current().await?.row)?;
        Ok(Storage::new(self.services.clone(), handle, self.actor.clone(), Reach::Operator))
    }

    /// A connection to the database that an install lives in.
    async fn reader_of(&self, install: Uuid) -> Result<Connection> {
        let home = self.databases.find(Subject::Install(install)).await?;
        home.ok_or_else(|| unknown_install(install))?.database.reader().await
    }

    async fn row(&self, id: Uuid) -> Result<InstallRow> {
        let found = self.reader_of(id).await?.install(id).await?;
        Ok(found.ok_or_else(|| unknown_install(id))?.0)
    }

    /// Locks an install's tenant and reads the install under that lock. A retired id is refused.
    async fn lock_install(&self, id: Uuid) -> Result<(Locked, Install, Definition)> {
        let mut locked = self.databases.lock(self.row(id).await?.store.tenant).await?;
        let (install, definition) = self.load(&mut locked, id).await?;
        check_not_retired(&install.row)?;
        Ok((locked, install, definition))
    }

    /// Journals an action on an install, and commits.
    async fn journal_and_commit(
        &self,
        mut locked: Locked,
        store: StoreRef,
        action: &str,
        detail: Value,
    ) -> Result<()> {
        locked.journal(&self.actor, OperatorAction::new(action, detail).on(store)).await?;
        self.commit_change(locked, store.install).await
    }

    /// Journals an action that no transaction holds the whole of.
    async fn journal(&self, tenant: Uuid, what: OperatorAction<'_>) -> Result<()> {
        let mut locked = self.databases.lock(tenant).await?;
        locked.journal(&self.actor, what).await?;
        locked.commit().await
    }

    /// Commits, and has this host read the install again at once. Others do within a second.
    async fn commit_change(&self, locked: Locked, install: Uuid) -> Result<()> {
        locked.commit().await?;
        self.installs.handle(install).invalidate();
        Ok(())
    }
}

async fn drop_unused_components(database: &Database) {
    if let Err(error) = database.drop_unused_components().await {
        tracing::warn!(
            cause = error.cause(),
            "unused components stay until the next upgrade or purge"
        );
    }
}

fn check_not_retired(row: &InstallRow) -> Result<()> {
    row.successor.map_or(Ok(()), |next| {
        let message =
            format!("install {} was upgraded; use its successor, {next}", row.store.install);
        Err(Error::invalid("install", message))
    })
}

/// Refuses a list of access that is empty, or that has a word other than the `known` ones.
fn check_access(given: &[impl AsRef<str>], known: &[&str]) -> Result<()> {
    let message = match given.iter().map(AsRef::as_ref).find(|it| !known.contains(it)) {
        Some(word) => format!("access cannot be {}", quoted(word)),
        None if given.is_empty() => "access is empty".to_owned(),
        None => return Ok(()),
    };
    Err(Error::invalid("access", message).hint(&format!("give some of {}", known.join(", "))))
}

fn to_strings(items: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

/// For an option that is a string in JSON, and is read as on the command line.
fn parsed<'de, D: Deserializer<'de>, T, E: fmt::Display>(
    input: D,
    parse: fn(&str) -> Result<T, E>,
) -> Result<Option<T>, D::Error> {
    Option::<String>::deserialize(input)?
        .as_deref()
        .map(parse)
        .transpose()
        .map_err(D::Error::custom)
}

/// The schema of a list of some of these words.
fn some_of(words: &[&str]) -> ArrayBuilder {
    let word = ObjectBuilder::new().schema_type(Type::String).enum_values(Some(words.to_vec()));
    ArrayBuilder::new().items(word).min_items(Some(1))
}
