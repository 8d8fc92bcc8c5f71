//! Fills the new indexes of one namespace, while the namespace is being written.
//!
//! Writers know nothing of these indexes. Each step first indexes again the keys that the journal
//! says have changed since the last step, and then takes the next piece of all keys.

use super::refusals;
use crate::backend::{KEYS_PER_PIECE, Locked};
use crate::model::{Readable, Result, Scope, index::StoredIndex};
use std::collections::BTreeSet;

/// How far the filling has come. It is kept in memory between steps, which each hold the lock.
pub struct Fill {
    pub space: Readable,
    pub indexes: Vec<StoredIndex>,
    /// What the entries will add to the namespace's usage.
    pub bytes: i64,
    /// How many keys the scan has passed.
    pub scanned: u64,
    /// How often the scan has had to begin again.
    pub restarts: usize,
    /// The key after which the scan goes on, until it has ended.
    next: Option<String>,
    /// The journal position up to which changes have been indexed.
    seen: i64,
}

impl Fill {
    pub(crate) fn new(space: Readable, indexes: Vec<StoredIndex>, head: i64) -> Self {
        let next = Some(String::new());
        Self { space, indexes, bytes: 0, scanned: 0, restarts: 0, next, seen: head }
    }

    /// Whether the scan has ended. If so, the indexes are whole for as long as the lock of the last
    /// step is held.
    pub(crate) fn is_scanned(&self) -> bool {
        self.next.is_none()
    }

    pub(crate) async fn follow_changes(
        &mut self,
        locked: &mut Locked,
        namespace: &Scope,
    ) -> Result<()> {
        let kept = locked.kept(&self.space).await?;
        if kept.start.position > self.seen {
            // The journal has been trimmed, so any key may have changed.
            (self.next, self.scanned, self.seen) = (Some(String::new()), 0, kept.head);
            self.restarts += 1;
        }
        while self.seen < kept.head {
            let changes = locked.changes(&self.space, self.seen, KEYS_PER_PIECE as u64).await?;
            self.seen = changes.last().map_or(kept.head, |last| last.place.position);
            let keys: BTreeSet<_> = changes.into_iter().map(|change| change.key).collect();
            self.index(locked, namespace, &Vec::from_iter(keys)).await?;
        }
        Ok(())
    }

    pub(crate) async fn scan_piece(
        &mut self,
        locked: &mut Locked,
        namespace: &Scope,
    ) -> Result<()> {
        let Some(after) = &self.next else { return Ok(()) };
        let mut keys = locked.keys_after(self.space.store.tenant, namespace.id, after).await?;
        self.index(locked, namespace, &keys).await?;
        self.scanned += keys.len() as u64;
        self.next = keys.pop();
        Ok(())
    }

    async fn index(
        &mut self,
        locked: &mut Locked,
        namespace: &Scope,
        keys: &[String],
    ) -> Result<()> {
        let tenant = self.space.store.tenant;
        let done = locked.reindex(namespace, &self.indexes, keys).await?;
        self.bytes += done.growth;
        if !done.unfit.is_empty() {
            return Err(refusals::unfit(&self.space, &done.unfit));
        }
        let suspects = locked.shared_entries(tenant, &done.claims).await?;
        if suspects.is_empty() {
            return Ok(());
        }
        // The other holder may have changed or expired since it was indexed.
        let holders: BTreeSet<_> = suspects.values().flatten().cloned().collect();
        self.bytes +=
            locked.reindex(namespace, &self.indexes, &Vec::from_iter(holders)).await?.growth;
        let shared = locked.shared_entries(tenant, suspects.keys()).await?;
        if shared.is_empty() {
            Ok(())
        } else {
            Err(refusals::duplicates(&self.space, &self.indexes, &shared))
        }
    }
}
