//! An install's store as an import would leave it, while everybody else sees it as it is.
//!
//! Each piece is planned on the store's ledger with the staged changes laid over it. What the plan
//! changes is staged instead of saved.

use super::apply::{Audit, Progress, claims};
use super::change::{Change, from_text, staged_key};
use super::job::Job;
use crate::admin::{Admin, check_not_retired};
use crate::backend::{Locked, Under, Wanted};
use crate::installs::Install;
use crate::model::file::FileRef;
use crate::model::index::{self, Entry, StoredIndex};
use crate::model::limits::{ENTRY_BYTES, INDEX_ELEMENTS};
use crate::model::write::ledger::{Ledger, Stored};
use crate::model::write::opening;
use crate::model::write::quota::{Admission, Amount};
use crate::model::write::transaction::{Action, Mutation, Transaction};
use crate::model::{Actor, Error, Grants, Millis, Result, Scope, ScopeId, StoreRef, Writable};
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet};
use uuid::Uuid;

/// Two keys show that a unique value is shared; a few more allow for some to give it up.
const HOLDERS_KEPT: usize = 10;

/// A key, after its namespace.
type Place = (ScopeId, String);

pub(super) struct Stage<'a> {
    pub job: Job<'a>,
    pub store: StoreRef,
    pub everything: Grants,
    pub progress: Progress,
    /// The store's scopes as they were last loaded, without what is staged.
    pub live: Ledger,
    /// The staged changes that have given way to other writers.
    pub superseded: Vec<Change>,
    definition: String,
    /// What the staged changes add to each scope.
    added: BTreeMap<ScopeId, Amount>,
    /// The namespaces that the commit is to open.
    unopened: BTreeMap<ScopeId, String>,
}

impl Admin {
    /// Also gives the time. `writer` is who the journal will say has written the records.
    pub(super) async fn begin_stage(&self, id: Uuid, writer: Actor) -> Result<(Stage<'_>, Millis)> {
        let tenant = self.row(id).await?.store.tenant;
        let database = self.databases.of(tenant).await?;
        // Its end changes the definition, which would stop the import.
        self.finish_conversions(&database, |it| it.install == id).await?;
        let mut locked = self.lock_after_imports(tenant).await?;
        let (Install { row, grants, .. }, _) = self.load(&mut locked, id).await?;
        check_not_retired(&row)?;
        let (store, now) = (row.store, locked.now().await?);
        let head = locked.scope(tenant, store.scope).await?.unwrap_or_default().head;
        let stage = Stage {
            job: Job { admin: self, database, tenant, id: locked.add_import(store.scope).await? },
            store,
            everything: grants.unrestricted(),
            progress: Progress::new(writer, head, now),
            live: Ledger::default(),
            superseded: Vec::new(),
            definition: locked.install(id).await?.map(|it| it.1).unwrap_or_default(),
            added: BTreeMap::new(),
            unopened: BTreeMap::new(),
        };
        locked.commit().await?;
        Ok((stage, now))
    }
}

impl Stage<'_> {
    /// Has the commit open a namespace, if the install opens them on first use.
    pub(crate) fn open(&mut self, space: &Writable) -> Result<()> {
        let is_open = self.everything.iter().any(|(it, _)| it.scope == space.scope);
        if !is_open && !self.unopened.contains_key(&space.scope) {
            let used = self.everything.iter().count() + self.unopened.len();
            opening::check_room(used, &[&space.name])?;
            self.unopened.insert(space.scope, space.name.clone());
        }
        Ok(())
    }

    /// Takes the lock for one piece, with the stage up to date.
    pub(crate) async fn lock(&mut self) -> Result<Locked> {
        loop {
            let mut locked = self.job.lock().await?;
            let install = locked.install(self.store.install).await?;
            if !install
                .is_some_and(|(row, text)| row.successor.is_none() && text == self.definition)
            {
                return Err(
                    Error::internal("the install was upgraded meanwhile").hint("run it again")
                );
            }
            let (id, superseded) = (self.job.id, &mut self.superseded);
            if self.progress.follow_journal(&mut locked, id, self.store, superseded).await? {
                return Ok(locked);
            }
            locked.commit_and_give_way().await?;
        }
    }

    /// Takes the lock, and loads what the plan needs for a group.
    ///
    /// Expired records hold no quota, so they are removed for as long as the group may not fit.
    pub(crate) async fn load(&mut self, group: &[Transaction]) -> Result<(Locked, Ledger)> {
        let mutations = Vec::from_iter(group.iter().flat_map(|it| &it.mutations));
        let places =
            Vec::from_iter(mutations.iter().map(|it| (it.space.scope, it.key.to_string())));
        let claims: BTreeSet<_> = mutations.iter().flat_map(|it| claims(it)).collect();
        let mut locked = self.lock().await?;
        loop {
            let ledger = self.overlay(&mut locked, places.clone(), &claims).await?;
            if surely_fit(&ledger, &mutations) || !locked.remove_expired(Under::Tenant).await? {
                return Ok((locked, ledger));
            }
            locked.commit_and_give_way().await?;
            locked = self.lock().await?;
        }
    }

    /// The ledger of some keys, and of all that may have one of the entries.
    async fn overlay(
        &mut self,
        locked: &mut Locked,
        mut places: Vec<Place>,
        entries: &BTreeSet<Entry>,
    ) -> Result<Ledger> {
        let (id, store) = (self.job.id, self.store.scope);
        places.extend(locked.holders(entries.clone()).await?);
        for text in
            locked.staged(id, &Vec::from_iter(entries.iter().map(holders_key))).await?.values()
        {
            places.extend(from_text::<Vec<Place>>(text)?);
        }
        let mut wanted = Wanted::for_store(store);
        places.iter().for_each(|(namespace, key)| wanted.add(store, *namespace, key, true));
        let mut ledger = locked.load(wanted).await?.ledger;
        for (&id, name) in &self.unopened {
            let (parent, name) = (Some(store), Some(name.clone()));
            ledger.scopes.entry(id).or_insert(Scope { id, parent, name, ..Scope::default() });
        }
        self.live.scopes.clone_from(&ledger.scopes);
        for scope in ledger.scopes.values_mut() {
            let added = self.added.get(&scope.id).copied().unwrap_or_default();
            (scope.keys, scope.bytes) = (scope.keys + added.keys, scope.bytes + added.bytes);
            // Only the definition matters to an import, and a revoked token makes an edition too.
            scope.edition = None;
        }
        let keys = Vec::from_iter(ledger.slots.keys().map(|(scope, key)| staged_key(*scope, key)));
        let staged = locked.staged(id, &keys).await?;
        for (((namespace, key), slot), staged_key) in ledger.slots.iter_mut().zip(&keys) {
            slot.changed = false;
            let Some(text) = staged.get(staged_key) else { continue };
            (slot.record, slot.entries) = (None, Vec::new());
            match from_text::<Change>(text)?.action()? {
                Action::Restore { content, receipt } => {
                    let indexes =
                        ledger.scopes.get(namespace).into_iter().flat_map(Scope::ready_indexes);
                    slot.entries = index::entries(indexes, &content.value)?;
                    slot.record =
                        Some(Stored { receipt, size: content.size(key), content: Some(content) });
                }
                Action::Remember(gone) => slot.tombstone = Some(gone),
                _ => {}
            }
        }
        Ok(ledger)
    }

    /// Stages what the plan has made of the ledger that was last loaded.
    pub(crate) async fn save(
        &mut self,
        locked: &mut Locked,
        group: &[Transaction],
        ledger: &Ledger,
    ) -> Result<()> {
        let (mut texts, mut claimed) = (BTreeMap::new(), BTreeSet::new());
        for mutation @ Mutation { space, key, .. } in group.iter().flat_map(|it| &it.mutations) {
            if let Some(change) = Change::of(mutation, ledger.slot(space.scope, key)) {
                texts.insert(staged_key(space.scope, key), json!(change).to_string());
                claimed.extend(claims(mutation));
            }
        }
        self.progress.largest =
            texts.values().map(String::len).fold(self.progress.largest, Ord::max);
        for (entry, mut places) in holders(ledger, &claimed) {
            places.truncate(HOLDERS_KEPT);
            texts.insert(holders_key(entry), json!(places).to_string());
        }
        for (live, planned) in self.live.scopes.values().zip(ledger.scopes.values()) {
            let (keys, bytes) = (planned.keys - live.keys, planned.bytes - live.bytes);
            self.added.insert(live.id, Amount { keys, bytes });
        }
        locked.stage(self.job.id, &texts).await
    }

    /// Those of the entries that several keys would have, each with those keys.
    pub(crate) async fn shared_entries(
        &mut self,
        locked: &mut Locked,
        entries: &BTreeSet<Entry>,
    ) -> Result<BTreeMap<Entry, Vec<String>>> {
        let ledger = self.overlay(locked, Vec::new(), entries).await?;
        let shared = holders(&ledger, entries).into_iter().filter(|(_, places)| places.len() > 1);
        Ok(shared
            .map(|(entry, places)| (entry.clone(), places.iter().map(|it| it.1.clone()).collect()))
            .collect())
    }

    /// Commits the import, and applies it. The first piece is part of that commit.
    pub(crate) async fn commit(&mut self, mut locked: Locked, audit: Audit) -> Result<()> {
        let Job { admin, tenant, id, .. } = self.job;
        if !self.unopened.is_empty() {
            let names = Vec::from_iter(self.unopened.values().map(String::as_str));
            locked.open_namespaces(self.store, &names).await?;
        }
        self.progress.audit = Some(audit);
        locked.commit_import(id, &json!(self.progress).to_string()).await?;
        self.apply_piece(locked).await?;
        let rest = async {
            while self.apply_piece(admin.databases.lock(tenant).await?).await? {}
            admin.databases.of(tenant).await?.forget_all_excess(tenant, self.store.scope).await
        };
        let advice = "the import is committed, and the sweeper or the next command will finish it";
        rest.await.map_err(|error| error.hint(advice).in_doubt())?;
        admin.installs.handle(self.store.install).invalidate();
        Ok(())
    }

    /// Says whether there was one left.
    async fn apply_piece(&mut self, mut locked: Locked) -> Result<bool> {
        let Job { admin, tenant, id, .. } = self.job;
        let import = locked.committed_import(tenant).await?.filter(|it| it.id == id);
        if let Some(import) = &import {
            self.superseded.extend(Box::pin(admin.apply_piece(&mut locked, import)).await?);
        }
        locked.commit_and_give_way().await.map(|()| import.is_some())
    }
}

/// Under this are staged the keys that had a unique entry when a line last took it.
fn holders_key(entry: &Entry) -> String {
    format!("holders/{}/{}", entry.index, hex::encode(&entry.bytes))
}

fn holders<'a>(
    ledger: &'a Ledger,
    entries: &BTreeSet<Entry>,
) -> BTreeMap<&'a Entry, Vec<&'a Place>> {
    let mut holders = BTreeMap::<_, Vec<_>>::new();
    for (place, slot) in &ledger.slots {
        for entry in slot.entries.iter().filter(|it| entries.contains(it)) {
            holders.entry(entry).or_default().push(place);
        }
    }
    holders
}

/// Whether the quotas take these records even if all are new, and have the longest entries.
fn surely_fit(ledger: &Ledger, mutations: &[&Mutation]) -> bool {
    let mut admission = Admission::default();
    mutations.iter().all(|it| {
        let elements = |it: &StoredIndex| it.declared.each.as_ref().map_or(1, |_| INDEX_ELEMENTS);
        let entries: usize = it.space.indexes.iter().map(elements).sum();
        let file = it.value().and_then(FileRef::of).map_or(0, |it| it.size as i64);
        let bytes = (it.size() + entries * (ENTRY_BYTES + it.key.len())) as i64 + file;
        admission.admit(ledger, it.space.scope, Amount { keys: 1, bytes }).is_ok()
    })
}
