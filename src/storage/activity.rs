//! Counts what each tenant uses in memory, and adds that to the database now and then.

use crate::backend::{Counts, Databases, MAIN};
use crate::model::Result;
use parking_lot::Mutex;
use std::{collections::BTreeMap, sync::Arc, time::Duration};
use uuid::Uuid;

/// A host that is killed loses at most this much of its counts.
const SAVE_EVERY: Duration = Duration::from_secs(5);
const TENANTS_PER_COMMIT: usize = 200;

pub struct Activity {
    databases: Arc<Databases>,
    unsaved: Mutex<BTreeMap<Uuid, Counts>>,
    /// So that a save which is asked for ends only when all that came before it is in the database.
    saving: tokio::sync::Mutex<()>,
}

impl Activity {
    /// Keeps saving for as long as anybody holds it.
    pub fn start(databases: Arc<Databases>) -> Arc<Self> {
        let activity =
            Arc::new(Self { databases, unsaved: Mutex::default(), saving: Default::default() });
        let held = Arc::downgrade(&activity);
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(SAVE_EVERY).await;
                let Some(activity) = held.upgrade() else { return };
                if let Err(error) = activity.save().await {
                    tracing::debug!(cause = error.cause(), "tenants' use is not saved yet");
                }
            }
        });
        activity
    }

    pub fn count(&self, tenant: Uuid, more: Counts) {
        *self.unsaved.lock().entry(tenant).or_default() += more;
    }

    /// What is surely not written is kept for the next time. Nothing is ever counted twice.
    pub async fn save(&self) -> Result<()> {
        let _turn = self.saving.lock().await;
        if self.unsaved.lock().is_empty() {
            return Ok(());
        }
        let main = self.databases.opened(MAIN).await?;
        let mut counts = Vec::from_iter(std::mem::take(&mut *self.unsaved.lock()));
        while !counts.is_empty() {
            let piece = counts.split_off(counts.len().saturating_sub(TENANTS_PER_COMMIT));
            if let Err(error) = main.add_activity(&piece).await {
                counts.extend(piece.into_iter().filter(|_| !error.is_in_doubt()));
                counts.into_iter().for_each(|(tenant, it)| self.count(tenant, it));
                return Err(error);
            }
        }
        Ok(())
    }
}
