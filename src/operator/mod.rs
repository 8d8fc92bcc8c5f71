//! What operators do. Each action is journalled in the transaction that makes it.

mod audit;
mod conflicts;
mod conversion;
mod directory;
mod indexing;
mod key_checks;
mod lifecycle;
mod mask_requests;
mod masks;
mod migration;
mod moving;
mod naming;
mod new_ids;
mod origins;
mod policy;
mod reports;
mod rollout;
mod rotation;
mod secrecy;
pub mod sweeper;
mod tenants;
mod tokens;
pub mod transfer;
mod upgrade;
mod usage;
mod verify;

pub use audit::{AuditOptions, AuditTrail, parse_moment};
pub use directory::{PlacedTenant, TenantList};
pub use lifecycle::{Installed, Purge, StateChange, Transition};
pub use mask_requests::MaskRequestList;
pub use masks::{Mask, MaskRequestDetails, MaskRequestRef, MaskState};
pub use migration::migrate;
pub use moving::{ErasedCopies, MoveOptions, MoveStage, Moved, RecoverOptions, Recovered};
pub use naming::InstallName;
pub use origins::{OriginGrant, OriginsChanged};
pub use policy::{AccessChanged, QuotaTarget};
pub use reports::{
    FirstUse, IndexSummary, InstallDetails, InstallList, InstallSummary, NamespaceGrant,
    WithheldAccess,
};
pub use rollout::{Outcome, Rollout, RolloutOptions, RolloutStep};
pub use rotation::{KeyReport, KeyUse, Unreadable};
pub use sweeper::Swept;

pub use tokens::{NewToken, RevokedToken, TOKEN_VERBS, Token, TokenList};
pub use upgrade::{Succession, Upgrade, UpgradeOptions, Upgraded};
pub use usage::{TenantUsage, UsageReport};
pub use verify::{Difference, Verified};

use crate::{
    backend::{Connection, Database, Databases, InstallRow, Locked, OperatorAction, Subject},
    installs::{Definition, Install, Installs, unknown_install},
    model::{Actor, Error, Result, StoreRef, text::quoted},
};
use serde_json::Value;
use std::sync::Arc;
use uuid::Uuid;

/// The authority to manage tenants and installs, and the name that it is exercised under.
///
/// A verb returns its report, whose JSON is what `--json` prints and what the admin API answers.
#[derive(Clone)]
pub struct Operator {
    databases: Arc<Databases>,
    installs: Arc<Installs>,
    actor: Actor,
}

impl Operator {
    pub fn new(databases: Arc<Databases>, installs: Arc<Installs>, actor: Actor) -> Self {
        Self { databases, installs, actor }
    }

    /// The same authority under another name.
    pub fn acting_as(&self, actor: Actor) -> Self {
        Self { actor, ..self.clone() }
    }

    /// Succeeds while any database answers, with a schema that this host can use.
    pub async fn ping(&self) -> Result<()> {
        self.databases.ping_any().await
    }

    /// Whether the database has lately been found to hang.
    pub fn has_missed_roll_call(&self, database: &str) -> bool {
        self.databases.has_missed_roll_call(database)
    }

    /// Closes idle connections in good order, before the process ends.
    pub async fn close(&self) {
        self.databases.close().await;
    }

    /// Reads an install afresh on a given connection, so it agrees with that transaction.
    async fn load(&self, connection: &mut Connection, id: Uuid) -> Result<(Install, Definition)> {
        let (row, definition) = connection.install(id).await?.ok_or_else(|| unknown_install(id))?;
        let definition = Definition::from_text(&definition)?;
        let namespaces = connection.namespaces(row.store.tenant, row.store.scope).await?;
        Ok((self.installs.assemble(row, &definition, namespaces).await?, definition))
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
        self.installs.handle(install).doubt();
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
