//! What operators do with history.

pub mod revert;
mod undo;

use super::{Admin, access::policy::find_namespace};
use crate::backend::OperatorAction;
use crate::model::{Key, Result, values::record::masked};
use serde_json::Value;
use std::fmt::Display;

#[apply(crate::admin::options)]
pub(crate) struct OneKey {
    /// A namespace of the install.
    pub namespace: String,
    /// The record's key.
    pub key: String,
}

/// The report of `history erase`.
#[apply(crate::admin::report)]
pub struct HistoryErased {
    /// How many changes of the key were erased.
    pub erased: usize,
}

impl Admin {
    /// Erases a key's earlier values for good, and leaves its record as it is.
    pub async fn erase_history(
        &self,
        install: impl Display,
        namespace: &str,
        key: &str,
    ) -> Result<HistoryErased> {
        let (id, key, mut erased) =
            (self.any_install_id(install).await?, Key::new(key.to_owned())?, 0);
        loop {
            let (mut locked, install, _) = self.lock_install(id).await?;
            let (space, store) = (find_namespace(&install, namespace)?, install.row.store);
            let holds = locked.holds(store.tenant, space.scope, &[&key]).await?;
            if !holds.is_empty() {
                return Err(masked(&holds).hint("withdraw the masking requests first"));
            }
            if erased == 0 {
                let what = OperatorAction::new("history.erase", Value::Null).on(store);
                locked.journal(&self.actor, what.at(namespace, Some(&key))).await?;
            }
            let scope = locked.scope(store.tenant, space.scope).await?.unwrap_or_default();
            let piece = locked.erase_history(&scope, &key).await?;
            locked.commit_and_give_way().await?;
            erased += piece;
            if piece == 0 {
                let database = self.databases.of(store.tenant).await?;
                database.erase_loose_files(store.tenant, true).await?;
                database.empty_sqlite_log().await?;
                return Ok(HistoryErased { erased });
            }
        }
    }
}
