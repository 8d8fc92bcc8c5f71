//! Loading and saving inside a transaction that holds the tenant's lock, as imports and cleanups do.

use super::{draft::Draft, save, wanted::Wanted};
use crate::backend::driver::{Pools, Row, params};
use crate::backend::locked::Locked;
use crate::model::{Error, Millis, Result, ScopeId, index::Entry, write::transaction::Transaction};
use std::collections::BTreeSet;
use uuid::Uuid;

/// A store that an earlier release let grow far past its bound shrinks by this much at a time.
const MOST_FORGOTTEN_AT_ONCE: i64 = 2500;

impl Pools {
    /// Brings a store within its bound on removed keys, however far past it is, a piece at a time.
    pub async fn forget_all_excess(&self, tenant: Uuid, store: ScopeId) -> Result<()> {
        let scope = self.reader().await?.scope(tenant, store).await?;
        let excess = scope.and_then(|it| it.due_forgetting()).unwrap_or(0);
        for done in (0..excess).step_by(MOST_FORGOTTEN_AT_ONCE as usize) {
            let mut locked = self.lock(tenant).await?;
            locked.forget_excess(&[(store, excess - done)]).await?;
            locked.commit_and_give_way().await?;
        }
        Ok(())
    }
}

impl Locked {
    pub async fn load(&mut self, mut wanted: Wanted) -> Result<Draft> {
        let tenant = self.tenant;
        let mut ledger = self.load_ledger(tenant, &wanted).await?;
        if wanted.add_lacking_history(&ledger) {
            ledger = self.load_ledger(tenant, &wanted).await?;
        }
        Ok(Draft::new(tenant, ledger))
    }

    /// Loads for puts and deletes that each meet the unique indexes by themselves: their keys, and
    /// the records that hold the entries which they claim.
    pub async fn load_with_rivals(&mut self, group: &[Transaction]) -> Result<Draft> {
        let (tenant, mut wanted) = (self.tenant, Wanted::for_group(group));
        group.iter().flat_map(|it| &it.mutations).for_each(|it| wanted.foresee_claims(it));
        let mut ledger = self.load_ledger(tenant, &wanted).await?;
        ledger.claims.clone_from(&wanted.claims);
        if wanted.add_rivals(&ledger) | wanted.add_lacking_history(&ledger) {
            ledger = self.load_ledger(tenant, &wanted).await?;
        }
        Ok(Draft::new(tenant, ledger))
    }

    /// The keys that have any of these entries, each after its namespace.
    pub async fn holders(&mut self, claims: BTreeSet<Entry>) -> Result<Vec<(ScopeId, String)>> {
        let (tenant, wanted) = (self.tenant, Wanted { claims, ..Wanted::default() });
        Ok(self.load_ledger(tenant, &wanted).await?.holders.into_values().flatten().collect())
    }

    /// Saves a draft, and has its stores forget the removed keys and the history that are past their bounds.
    pub async fn save(&mut self, mut draft: Draft) -> Result<()> {
        self.save_rows(&mut draft).await?;
        self.forget_excess(&draft.due_forgetting()).await?;
        self.bound_histories(&draft.overfull_histories()).await
    }

    /// Saves a draft, and forgets nothing.
    pub async fn save_rows(&mut self, draft: &mut Draft) -> Result<()> {
        if !draft.ledger.tallies.is_empty() {
            let notes = self.load_ledger(draft.tenant, &Wanted::for_tallies(&draft.ledger)).await?;
            draft.ledger.slots.extend(notes.slots);
            draft.ledger.settle_tallies();
        }
        draft.finish();
        if !draft.has_changes() {
            return Ok(());
        }
        if draft.escapes_follower() {
            self.bypass_journal().await?;
        }
        let statements = save::statements(self.dialect(), &[draft]);
        if save::winners(self.send(&statements).await?)?.is_empty() {
            return Err(Error::internal("the tenant changed although it was locked"));
        }
        // Only work under the lock changes this count, so the save's own statements leave it out.
        for (old, new) in draft.changed_scopes().filter(|(old, new)| old.hashed != new.hashed) {
            self.add_hashed(new.id, new.hashed - old.hashed).await?;
        }
        Ok(())
    }

    /// Has each store forget so many of its removed keys.
    pub(super) async fn forget_excess(&mut self, due: &[(ScopeId, i64)]) -> Result<()> {
        for &(store, count) in due {
            self.forget_oldest(store, count.min(MOST_FORGOTTEN_AT_ONCE), Millis(i64::MAX)).await?;
        }
        Ok(())
    }

    /// Forgets the oldest of the keys that a store removed before a time, and at most `most`.
    pub(in crate::backend) async fn forget_oldest(
        &mut self,
        store: ScopeId,
        most: i64,
        before: Millis,
    ) -> Result<()> {
        let (tenant, mut found) = (self.tenant, Vec::<(Millis, ScopeId, String)>::new());
        let sql = "SELECT removed_at, key FROM alga.tombstones WHERE tenant_id = $1 AND scope_id = $2 \
                   AND masked_value IS NULL AND removed_at < $3 ORDER BY removed_at LIMIT $4";
        for namespace in self.namespaces(tenant, store).await? {
            let read = |row: &mut Row| Ok((row.get("removed_at")?, namespace.id, row.get("key")?));
            found.extend(self.all(sql, &params![tenant, namespace.id, before, most], read).await?);
        }
        found.sort_unstable();
        found.truncate(most as usize);
        let mut wanted = Wanted::for_store(store);
        for (_, namespace, key) in &found {
            wanted.add_tombstone(*namespace, key);
        }
        let mut draft = self.load(wanted).await?;
        found.iter().for_each(|(_, namespace, key)| draft.ledger.forget(*namespace, key));
        self.save_rows(&mut draft).await
    }
}
