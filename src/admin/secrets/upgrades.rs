//! What installing and upgrading do about secret namespaces.

use crate::model::{Error, Result};
use crate::{admin::Admin, backend::Database, installs::Definition};
use std::time::Duration;

/// Each attempt holds up the writers, so a disk that stays full is tried ever less often.
const LONGEST_WIPE_PAUSE: Duration = Duration::from_secs(3600);

impl Admin {
    /// Refuses a definition with a secret namespace if this host has no key.
    pub(in crate::admin) fn check_has_key(&self, definition: &Definition) -> Result<()> {
        // The platform's extensions get one unasked, and need a key only once it holds a value.
        if definition.capabilities.is_some() {
            return Ok(());
        }
        let require =
            |name| self.installs.keys().require(format_args!("namespace {name:?} is secret"));
        definition.secrets.keys().try_for_each(require)
    }

    /// Refuses an upgrade that lacks a key, or that would lay secrets bare without being forced.
    pub(in crate::admin) fn check_secrecy(
        &self,
        old: &Definition,
        new: &Definition,
        force: bool,
    ) -> Result<()> {
        self.check_has_key(new)?;
        for name in old.secrets.keys().filter(|name| !new.secrets.contains_key(*name)) {
            let advice = match new.namespaces.get(name) {
                // Indexes are built before the upgrade's transaction, when the values are still encrypted.
                Some(plain) if !plain.indexes.is_empty() => {
                    "make it plain with --force first, and add its indexes in a second upgrade"
                }
                Some(_) if !force => {
                    "--force decrypts its values, and lets tokens and operators read them"
                }
                _ => continue,
            };
            let message =
                format!("namespace {name:?} is secret, but this manifest does not say so");
            return Err(Error::invalid("manifest", message).hint(advice));
        }
        Ok(())
    }
}

/// Wipes a database's files of the values that upgrades have encrypted. The upgrades have been made
/// by now, so a failure is only a warning.
pub(in crate::admin) async fn wipe(database: &Database) -> Option<String> {
    let error = database.wipe().await.err()?;
    Some(format!(
        "plain values from before they were encrypted may still be in the files of the database {} \
         ({}); wiping them takes free space of twice its size; servers try again by themselves, and \
         `alga-host sweep` does so now",
        database.name,
        error.cause().unwrap_or(&error.to_string()),
    ))
}

/// Finishes the wipes that have failed or whose upgrade was killed, until dropped.
pub(in crate::admin) async fn keep_wiping(database: &Database, interval: Duration) {
    let mut pause = interval;
    loop {
        // A database that cannot be reached is the sweeper's to report.
        let is_due =
            database.open().await.is_ok() && database.is_wipe_overdue().await.unwrap_or(false);
        let warning = if is_due { wipe(database).await } else { None };
        pause = warning.map_or(interval, |warning| {
            tracing::warn!("{warning}");
            pause.saturating_mul(2).min(LONGEST_WIPE_PAUSE)
        });
        tokio::time::sleep(pause).await;
    }
}
