//! Gives a store the indexes of a new definition.
//!
//! New ones are built out of everyone's sight, in steps that each hold the tenant's lock briefly.
//! They become ready, and old ones are dropped, in the transaction that changes the install.

mod fill;
mod refusals;

use crate::admin::Admin;
use crate::backend::{Locked, Under, Wanted, new_index};
use crate::installs::{Definition, Install};
use crate::model::index::{Index, IndexId, IndexState, StoredIndex};
use crate::model::write::quota::{Admission, Amount};
use crate::model::{Error, Result, Scope, ScopeId, Space, StoreRef};
use fill::Fill;
use std::collections::BTreeMap;
use uuid::Uuid;

/// If writers outrun a short journal more often than this, the rest is done under one lock.
const MOST_RESTARTS: usize = 2;

/// Hears how much of a job is done, such as how many records are indexed, and of about how much.
type Progress<'a> = &'a (dyn Fn(u64, u64) + Send + Sync);

/// The indexes that one upgrade is building, by namespace.
pub(in crate::admin) struct IndexBuild {
    store: StoreRef,
    fills: BTreeMap<ScopeId, Fill>,
    /// The indexes that the upgrade drops, each after its namespace.
    dropped: Vec<(ScopeId, IndexId)>,
    /// What those take of each namespace. It is measured only if the new ones do not fit without it.
    freed: BTreeMap<ScopeId, i64>,
}

impl Admin {
    /// Lists the indexes that `definition` adds, and gives up whatever an earlier upgrade was
    /// building. A dry run leaves that upgrade to go on.
    pub(in crate::admin) async fn begin_indexing(
        &self,
        id: Uuid,
        definition: &Definition,
        dry_run: bool,
    ) -> Result<IndexBuild> {
        // Entries are made of values as they are stored, so none may still be encrypted.
        let (mut locked, install, _) = self.lock_converted(id).await?;
        let (store, everything) = (install.row.store, install.grants.unrestricted());
        let head = locked.scope(store.tenant, store.scope).await?.unwrap_or_default().head;
        let (building, mut fills) =
            (IndexState::Building { since: locked.now().await? }, BTreeMap::new());
        let mut dropped = Vec::new();
        for namespace in locked.namespaces(store.tenant, store.scope).await? {
            let stays = |it: &StoredIndex| {
                it.is_ready() && definition.indexes(&namespace).contains(&it.declared)
            };
            let leaving = namespace.indexes.iter().filter(|it| it.state.is_counted() && !stays(it));
            dropped.extend(leaving.map(|it| (namespace.id, it.id)));
            let is_new =
                |declared: &&Index| namespace.ready_indexes().all(|it| it.declared != **declared);
            let new = definition.indexes(&namespace).iter().filter(is_new);
            let new: Vec<_> = new.map(|declared| new_index(declared, building)).collect();
            let earlier = namespace
                .indexes
                .iter()
                .map(|it| if it.is_ready() || dry_run { it.clone() } else { it.retired() });
            locked.set_indexes(&namespace, &earlier.chain(new.clone()).collect::<Vec<_>>()).await?;
            if let Some(name) = namespace.name.as_ref().filter(|_| !new.is_empty()) {
                fills.insert(namespace.id, Fill::new(everything.read(name)?, new, head));
            }
        }
        locked.commit().await?;
        Ok(IndexBuild { store, fills, dropped, freed: BTreeMap::new() })
    }

    /// Indexes every record, so that little is left for [`IndexBuild::publish`] to do under the lock.
    pub(in crate::admin) async fn fill_indexes(&self, build: &mut IndexBuild) -> Result<()> {
        let mut is_whole = build.fills.is_empty();
        while !is_whole && build.fills.values().all(|fill| fill.restarts <= MOST_RESTARTS) {
            let mut locked = self.databases.lock(build.store.tenant).await?;
            is_whole = build.step(&mut locked, &*self.progress).await?;
            locked.commit_and_give_way().await?;
        }
        self.find_room(build).await
    }

    /// If the new indexes pass a quota, finds the room that is about to be free. That takes time.
    async fn find_room(&self, build: &mut IndexBuild) -> Result<()> {
        let tenant = build.store.tenant;
        let mut may_have_expired = !build.fills.is_empty();
        while may_have_expired {
            let mut locked = self.databases.lock(tenant).await?;
            if build.check_quotas(&mut locked).await?.is_ok() {
                return locked.commit().await;
            }
            may_have_expired = locked.remove_expired(Under::Tenant).await?;
            // Their entries in the new indexes go too.
            build.step(&mut locked, &|_, _| {}).await?;
            locked.commit_and_give_way().await?;
        }
        build.freed.clear();
        for &(namespace, index) in build.dropped.iter().filter(|_| !build.fills.is_empty()) {
            let mut snapshot = self.databases.snapshot(tenant).await?;
            *build.freed.entry(namespace).or_default() +=
                snapshot.index_bytes(tenant, index).await?;
            snapshot.commit().await?;
        }
        Ok(())
    }

    /// Erases what the upgrade has dropped, or else what it has built in vain.
    pub(in crate::admin) async fn end_indexing(&self, build: IndexBuild) {
        let erased = async {
            if !build.fills.is_empty() {
                build.abandon_the_rest(self.databases.lock(build.store.tenant).await?).await?;
            }
            self.databases
                .of(build.store.tenant)
                .await?
                .erase_unused_indexes(build.store.tenant)
                .await
        };
        if let Err(error) = erased.await {
            tracing::warn!(
                cause = error.cause(),
                "unused indexes stay until the sweeper erases them"
            );
        }
    }
}

impl IndexBuild {
    /// Catches up with the writers and scans one more piece. Says whether the indexes are now whole.
    async fn step(&mut self, locked: &mut Locked, progress: Progress<'_>) -> Result<bool> {
        let namespaces = locked.namespaces(self.store.tenant, self.store.scope).await?;
        let (mut may_scan, mut records) = (true, 0);
        for (id, fill) in &mut self.fills {
            let is_ours =
                |namespace: &&Scope| fill.indexes.iter().all(|it| namespace.indexes.contains(it));
            let namespace = namespaces.iter().find(|it| it.id == *id).filter(is_ours);
            let namespace = namespace.ok_or_else(refusals::overtaken)?;
            fill.follow_changes(locked, namespace).await?;
            if may_scan && !fill.is_scanned() {
                fill.scan_piece(locked, namespace).await?;
                may_scan = false;
            }
            records += namespace.keys.unsigned_abs();
        }
        progress(self.fills.values().map(|fill| fill.scanned).sum::<u64>().min(records), records);
        Ok(self.fills.values().all(Fill::is_scanned))
    }

    /// Refuses to go on if a namespace that is to have indexes was opened after the build began.
    pub(crate) fn check_covers(&self, old: &Install, new: &Definition) -> Result<()> {
        let is_missed = |space: &Space| {
            let wants_indexes =
                new.namespaces.get(&space.name).is_some_and(|it| !it.indexes.is_empty());
            old.grants.opens_on_first_use()
                && wants_indexes
                && !self.fills.contains_key(&space.scope)
        };
        old.grants.iter().find(|(space, _)| is_missed(space)).map_or(Ok(()), |(space, _)| {
            let message = format!("namespace {:?} was opened during the upgrade", space.name);
            Err(Error::internal(message).hint("run the upgrade again"))
        })
    }

    /// Finishes the new indexes, and makes the definition's the only ones that are ready. Unless
    /// forced, it is refused if they do not fit the quotas.
    pub(crate) async fn publish(
        &mut self,
        locked: &mut Locked,
        definition: &Definition,
        force: bool,
        progress: Progress<'_>,
    ) -> Result<()> {
        self.finish(locked, progress).await?;
        if !force {
            self.check_quotas(locked).await?.map_err(refusals::over_quota)?;
        }
        for namespace in &locked.namespaces(self.store.tenant, self.store.scope).await? {
            let fill = self.fills.get(&namespace.id);
            let built = fill.map_or(&[][..], |fill| &fill.indexes);
            make_ready(locked, namespace, definition.indexes(namespace), built).await?;
            if let Some(fill) = fill {
                locked.add_bytes(namespace, fill.bytes).await?;
            }
        }
        Ok(())
    }

    async fn finish(&mut self, locked: &mut Locked, progress: Progress<'_>) -> Result<()> {
        while !self.fills.is_empty() && !self.step(locked, progress).await? {}
        Ok(())
    }

    /// Whether the new indexes fit once `freed` is given back. The outer error is the database's,
    /// and the inner one the quota's refusal.
    async fn check_quotas(&self, locked: &mut Locked) -> Result<Result<()>> {
        let ledger = locked.load(Wanted::for_store(self.store.scope)).await?.ledger;
        let freed = self.freed.iter().map(|(&id, &bytes)| (id, -bytes));
        let mut growth = freed.chain(self.fills.iter().map(|(&id, fill)| (id, fill.bytes)));
        let mut admission = Admission::default();
        Ok(growth
            .try_for_each(|(id, bytes)| admission.admit(&ledger, id, Amount { keys: 0, bytes })))
    }

    /// Gives up those of the indexes that have not become ready.
    async fn abandon_the_rest(&self, mut locked: Locked) -> Result<()> {
        for (&id, fill) in &self.fills {
            let namespace = locked.scope(self.store.tenant, id).await?.unwrap_or_default();
            let listed = namespace
                .indexes
                .iter()
                .map(|it| if fill.indexes.contains(it) { it.retired() } else { it.clone() });
            locked.set_indexes(&namespace, &listed.collect::<Vec<_>>()).await?;
        }
        locked.commit().await
    }
}

/// Gives a store that has no records the indexes of a definition.
pub(in crate::admin) async fn add_indexes(
    locked: &mut Locked,
    store: StoreRef,
    definition: &Definition,
) -> Result<()> {
    for namespace in locked.namespaces(store.tenant, store.scope).await? {
        make_ready(locked, &namespace, definition.indexes(&namespace), &[]).await?;
    }
    Ok(())
}

/// Makes `declared` a namespace's ready indexes, in that order, and retires all others. Each is
/// ready already or among those `built`, unless there is no record to index.
async fn make_ready(
    locked: &mut Locked,
    namespace: &Scope,
    declared: &[Index],
    built: &[StoredIndex],
) -> Result<()> {
    let mut listed = Vec::new();
    for declared in declared {
        let whole = namespace.ready_indexes().chain(built).find(|it| it.declared == *declared);
        listed.push(match whole {
            Some(index) => StoredIndex { state: IndexState::Ready, ..index.clone() },
            None if namespace.keys == 0 => new_index(declared, IndexState::Ready),
            None => return Err(refusals::overtaken()),
        });
    }
    let others = namespace.indexes.iter().filter(|old| listed.iter().all(|it| it.id != old.id));
    listed.extend(others.map(StoredIndex::retired).collect::<Vec<_>>());
    locked.set_indexes(namespace, &listed).await
}
