//! What operators do. Each action is journalled in the transaction that makes it.

mod conflicts;
mod indexing;
mod lifecycle;
mod masks;
mod origins;
mod policy;
mod reports;
mod rotation;
mod secrecy;
pub mod sweeper;
mod tenants;
mod tokens;
pub mod transfer;
mod upgrade;
mod verify;

pub use lifecycle::Transition;
pub use masks::MaskState;
pub use origins::describe_origins;
pub use policy::QuotaTarget;
pub use rotation::KeyReport;
pub use tokens::TOKEN_VERBS;
pub use upgrade::{Succession, Upgrade, Upgraded};

use crate::{
    backend::{Connection, Database, InstallRow, Locked, OperatorAction},
    installs::{Definition, Install, Installs, unknown_install},
    model::{Actor, Error, Result, StoreRef},
};
use serde_json::Value;
use std::sync::Arc;
use uuid::Uuid;

/// The authority to manage tenants and installs, and the name that it is exercised under.
#[derive(Clone)]
pub struct Operator {
    pub database: Arc<Database>,
    pub installs: Arc<Installs>,
    pub actor: Actor,
}

impl Operator {
    /// Reads an install afresh on a given connection, so it agrees with that transaction.
    async fn load(&self, connection: &mut Connection, id: Uuid) -> Result<(Install, Definition)> {
        let (row, definition) = connection.install(id).await?.ok_or_else(|| unknown_install(id))?;
        let definition = Definition::from_text(&definition)?;
        let namespaces = connection.namespaces(row.store.tenant, row.store.scope).await?;
        Ok((self.installs.assemble(row, &definition, namespaces).await?, definition))
    }

    async fn row(&self, id: Uuid) -> Result<InstallRow> {
        let found = self.database.reader().await?.install(id).await?;
        Ok(found.ok_or_else(|| unknown_install(id))?.0)
    }

    /// Locks an install's tenant and reads the install under that lock. A retired id is refused.
    async fn lock_install(&self, id: Uuid) -> Result<(Locked, Install, Definition)> {
        let mut locked = self.database.lock(self.row(id).await?.store.tenant).await?;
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
        detail: Option<Value>,
    ) -> Result<()> {
        let what = OperatorAction { action, store: Some(store), detail, ..Default::default() };
        locked.journal(&self.actor, what).await?;
        locked.commit().await
    }

    async fn drop_unused_components(&self) {
        if let Err(error) = self.database.drop_unused_components().await {
            tracing::warn!(
                cause = error.cause(),
                "unused components stay until the next upgrade or purge"
            );
        }
    }
}

fn check_not_retired(row: &InstallRow) -> Result<()> {
    row.successor.map_or(Ok(()), |next| {
        let message =
            format!("install {} was upgraded; use its successor, {next}", row.store.install);
        Err(Error::invalid("install", message))
    })
}
