//! The part of one tenant's state that a group of writes touches, held in memory while they are
//! planned. Records, entries, counters and the journal change together here and nowhere else.

use super::{scope::Scope, transaction::Tombstone};
use crate::model::access::TENANT_SCOPE;
use crate::model::index::{Entry, IndexId, StoredIndex, total::Tally};
use crate::model::jobs::JOBS;
use crate::model::limits::{HASHED_KEYS, HISTORY_ROW_BYTES, KEEP_REMOVED_KEY_MS};
use crate::model::values::names::hashed_key;
use crate::model::{Actor, ActorKind, Content, Hold, Millis, Placement, Receipt, ScopeId};
use std::collections::{BTreeMap, BTreeSet};
use uuid::Uuid;

/// When a hashed key's tombstone says that it was removed: in the year 9999, so that it never ages.
pub const NEVER_AGES: Millis = Millis(253_370_764_800_000);

/// A record, as far as the rules need it.
#[derive(Clone, Debug)]
pub struct Stored {
    pub receipt: Receipt,
    pub size: i64,
    /// Loaded only where a rule needs it.
    pub content: Option<Content>,
}

/// All that is known about one key.
#[derive(Debug, Default)]
pub struct Slot {
    pub record: Option<Stored>,
    pub tombstone: Option<Tombstone>,
    /// The revision that is remembered under the key's hash, or 0.
    pub hashed_revision: u64,
    pub holds: Vec<Hold>,
    /// In order, whatever state their indexes are in.
    pub entries: Vec<Entry>,
    /// What the database holds, which tells what saving must delete.
    pub had_entries: Vec<Entry>,
    pub had_record: bool,
    pub had_tombstone: bool,
    /// Whether the record or the tombstone has changed.
    pub changed: bool,
}

impl Slot {
    pub fn needs_saving(&self) -> bool {
        self.changed || self.entries != self.had_entries
    }

    pub fn revision(&self) -> Option<u64> {
        self.record.as_ref().map(|record| record.receipt.revision)
    }

    /// The revision of the record, or else of the one that was removed, if that is remembered.
    pub fn last_revision(&self) -> Option<u64> {
        self.revision().or(self.tombstone.as_ref().map(|gone| gone.revision))
    }
}

/// A planned change to one record, as the save will add it to the journal.
#[derive(Debug)]
pub struct JournalRow {
    pub scope: ScopeId,
    pub position: i64,
    /// The store's [`Scope::exempt`] at this position.
    pub exempt: i64,
    pub action: &'static str,
    pub key: String,
    pub revision: u64,
    pub install: Option<Uuid>,
    pub actor: Actor,
    /// Set if the namespace keeps history.
    pub replaced: Option<Replaced>,
}

/// What a change adds to history: the record from before it, and the bytes that this counts as.
#[derive(Debug)]
pub struct Replaced {
    pub record: Option<Stored>,
    pub size: i64,
}

/// Some of a tenant's scopes and keys, with the changes that have been planned on them. A key
/// without a slot reads as absent, so whatever a plan touches must have been loaded first.
#[derive(Debug, Default)]
pub struct Ledger {
    pub now: Millis,
    pub scopes: BTreeMap<ScopeId, Scope>,
    pub slots: BTreeMap<(ScopeId, String), Slot>,
    pub journal: Vec<JournalRow>,
    /// The entries of unique indexes that planned writes have asked for.
    pub claims: BTreeSet<Entry>,
    /// For the entries that have been looked up, the keys that have them in the database.
    pub holders: BTreeMap<Entry, Vec<(ScopeId, String)>>,
    /// What planned changes add to the groups of totals, by store and the key of each group's note.
    pub tallies: BTreeMap<(ScopeId, String), Tally>,
}

impl Ledger {
    pub fn slot(&self, namespace: ScopeId, key: &str) -> &Slot {
        static VACANT: Slot = Slot {
            record: None,
            tombstone: None,
            hashed_revision: 0,
            holds: Vec::new(),
            entries: Vec::new(),
            had_entries: Vec::new(),
            had_record: false,
            had_tombstone: false,
            changed: false,
        };
        self.slots.get(&(namespace, key.to_owned())).unwrap_or(&VACANT)
    }

    pub fn slot_mut(&mut self, namespace: ScopeId, key: &str) -> &mut Slot {
        self.slots.entry((namespace, key.to_owned())).or_default()
    }

    /// Takes in more of the same state.
    pub fn absorb(&mut self, more: Self) {
        self.now = self.now.max(more.now);
        self.scopes.extend(more.scopes);
        self.slots.extend(more.slots);
        self.holders.extend(more.holders);
    }

    /// A namespace, its store and the tenant.
    pub fn lineage(&self, namespace: ScopeId) -> [ScopeId; 3] {
        let store = self.scopes.get(&namespace).and_then(|scope| scope.parent);
        [namespace, store.unwrap_or(TENANT_SCOPE), TENANT_SCOPE]
    }

    /// The revision that a key's next one must follow.
    pub fn last_revision(&self, namespace: ScopeId, key: &str) -> u64 {
        let store = self.scopes.get(&self.lineage(namespace)[1]);
        // The host's own records leave no tombstone, and none of their revisions is past the journal's.
        let floor =
            store.map_or(0, |it| if self.is_own(namespace) { it.head as u64 } else { it.floor });
        let slot = self.slot(namespace, key);
        slot.last_revision().unwrap_or(slot.hashed_revision.max(floor))
    }

    fn is_own(&self, namespace: ScopeId) -> bool {
        self.scopes.get(&namespace).is_some_and(Scope::is_own)
    }

    pub fn placement(&self) -> Placement {
        self.scopes.get(&TENANT_SCOPE).map(|tenant| tenant.placement).unwrap_or_default()
    }

    /// A namespace's limit on keys, from the nearest scope that sets one.
    pub fn max_keys(&self, namespace: ScopeId) -> Option<i64> {
        self.lineage(namespace).iter().find_map(|id| self.scopes.get(id)?.max_keys)
    }

    /// Retires each loaded record whose time has come, so that no rule meets an expired one.
    pub fn expire(&mut self) {
        // What is to happen when a note expires is for the sweeper to say.
        let is_record = |id| self.scopes.get(id).is_none_or(|it| it.name.is_some());
        let due =
            self.slots.iter().filter(|((id, _), _)| is_record(id)).filter_map(|(place, slot)| {
                let record = slot.record.as_ref().filter(|it| it.receipt.expired(self.now))?;
                let held = record.content.clone().filter(|_| !slot.holds.is_empty());
                let tombstone = Tombstone {
                    revision: record.receipt.revision,
                    removed_at: record.receipt.expires_at?,
                    held: held.map(|content| (content.value, content.metadata.text)),
                };
                Some((place.clone(), tombstone))
            });
        let actor = Actor::new(ActorKind::System, "expiry");
        for ((namespace, key), tombstone) in due.collect::<Vec<_>>() {
            self.remove(namespace, &key, tombstone, "expire", &actor);
        }
    }

    /// Stores a record with its index entries, counts it, and journals it. It checks no rule.
    pub fn write(
        &mut self,
        namespace: ScopeId,
        key: &str,
        (record, entries): (Stored, Vec<Entry>),
        action: &'static str,
        actor: &Actor,
    ) {
        let (revision, size) = (record.receipt.revision, record.size);
        let file = record.content.as_ref().and_then(Content::file);
        let slot = self.slot_mut(namespace, key);
        slot.changed = true;
        let (old, was_remembered) = (slot.record.replace(record), slot.tombstone.take().is_some());
        self.count(namespace, |scope| {
            scope.keys += i64::from(old.is_none());
            scope.bytes += size - old.as_ref().map_or(0, |old| old.size);
            scope.tombstones -= i64::from(was_remembered);
        });
        self.replace_entries(namespace, key, entries);
        self.log((namespace, key), revision, old, action, actor);
        if let Some(file) = file {
            self.clear_loose(self.lineage(namespace)[1], file);
        }
    }

    /// Leaves a tombstone in place of a key's record. This is journalled only if there was a
    /// record.
    pub fn remove(
        &mut self,
        namespace: ScopeId,
        key: &str,
        tombstone: Tombstone,
        action: &'static str,
        actor: &Actor,
    ) {
        let (store, is_hashed) = (self.lineage(namespace)[1], tombstone.removed_at == NEVER_AGES);
        let is_kept = !self.is_own(namespace);
        let slot = self.slot_mut(namespace, key);
        slot.changed = true;
        let (old, was_remembered) = (slot.record.take(), slot.tombstone.is_some());
        slot.tombstone = is_kept.then_some(tombstone);
        self.scopes
            .entry(store)
            .and_modify(|it| it.hashed += i64::from(is_hashed && !was_remembered));
        self.count(namespace, |scope| {
            scope.keys -= i64::from(old.is_some());
            scope.bytes -= old.as_ref().map_or(0, |old| old.size);
            scope.tombstones += i64::from(is_kept) - i64::from(was_remembered);
        });
        self.replace_entries(namespace, key, Vec::new());
        if let Some(old) = old {
            self.log((namespace, key), old.receipt.revision, Some(old), action, actor);
        }
    }

    /// Forgets a removed key's text, so that still no earlier guard can match its next record. An old
    /// key's revision goes under its hash, whose slot must be loaded. Otherwise the store's floor rises.
    pub fn forget(&mut self, namespace: ScopeId, key: &str) {
        let slot = self.slot_mut(namespace, key);
        let Some(gone) = slot.tombstone.take_if(|gone| gone.held.is_none()) else { return };
        slot.changed = true;
        self.count(namespace, |scope| scope.tombstones -= 1);
        let (store, hash) = (self.lineage(namespace)[1], hashed_key(key));
        let Some(store) = self.scopes.get_mut(&store).filter(|it| it.floor < gone.revision) else {
            return;
        };
        let slot = self.slots.entry((namespace, hash.clone())).or_default();
        // A guest may have used the hash as a key of its own.
        let is_free = slot.record.is_none() && slot.tombstone.iter().all(|it| it.held.is_none());
        let is_old = gone.removed_at.plus(KEEP_REMOVED_KEY_MS) <= self.now;
        if is_old && is_free && store.hashed < HASHED_KEYS {
            let revision = gone.revision.max(slot.last_revision().unwrap_or(0));
            let hashed = Tombstone { revision, removed_at: NEVER_AGES, held: None };
            self.remove(
                namespace,
                &hash,
                hashed,
                "expire",
                &Actor::new(ActorKind::System, "expiry"),
            );
        } else {
            store.floor = gone.revision;
        }
    }

    /// The bytes that a key takes of its quotas, leaving out indexes that are being erased.
    pub fn size(&self, namespace: ScopeId, key: &str) -> i64 {
        let slot = self.slot(namespace, key);
        let ready = slot.entries.iter().filter(|entry| self.is_ready(namespace, entry.index));
        let entries: i64 = ready.map(|entry| entry.size(key)).sum();
        entries + slot.record.as_ref().map_or(0, |record| record.size)
    }

    /// Replaces a key's entries in one index, and gives the bytes by which that index grows.
    pub fn set_entries(
        &mut self,
        namespace: ScopeId,
        key: &str,
        index: IndexId,
        new: Vec<Entry>,
    ) -> i64 {
        let slot = self.slot_mut(namespace, key);
        let old = Vec::from_iter(slot.entries.extract_if(.., |it| it.index == index));
        let size = |entries: &[Entry]| entries.iter().map(|it| it.size(key)).sum::<i64>();
        let growth = size(&new) - size(&old);
        if slot.holds.is_empty() && old != new {
            old.iter().for_each(|it| self.tally(namespace, it, -1));
            new.iter().for_each(|it| self.tally(namespace, it, 1));
        }
        let entries = &mut self.slot_mut(namespace, key).entries;
        entries.extend(new);
        entries.sort_unstable();
        if self.index(namespace, index).is_some_and(|it| it.state.is_counted()) {
            self.count(namespace, |scope| scope.bytes += growth);
        }
        growth
    }

    /// Gives a key these entries in the ready indexes, and no others there.
    fn replace_entries(&mut self, namespace: ScopeId, key: &str, mut entries: Vec<Entry>) {
        let ready = self.scopes.get(&namespace).into_iter().flat_map(Scope::ready_indexes);
        for index in ready.map(|index| index.id).collect::<Vec<_>>() {
            let own = entries.extract_if(.., |entry| entry.index == index).collect();
            self.set_entries(namespace, key, index, own);
        }
    }

    pub(super) fn index(&self, namespace: ScopeId, id: IndexId) -> Option<&StoredIndex> {
        self.scopes.get(&namespace)?.index(id)
    }

    fn is_ready(&self, namespace: ScopeId, index: IndexId) -> bool {
        self.index(namespace, index).is_some_and(StoredIndex::is_ready)
    }

    /// Applies a change to the counters of a namespace, its store and the tenant.
    fn count(&mut self, namespace: ScopeId, change: impl Fn(&mut Scope)) {
        for id in self.lineage(namespace) {
            self.scopes.entry(id).and_modify(&change);
        }
    }

    pub fn keeps_history(&self, namespace: ScopeId) -> bool {
        self.scopes.get(&namespace).is_some_and(|it| it.history.is_kept())
    }

    /// Adds a journal row at the store's next position, and `old` to history if that is kept.
    pub(super) fn log(
        &mut self,
        (scope, key): (ScopeId, &str),
        revision: u64,
        old: Option<Stored>,
        action: &'static str,
        by: &Actor,
    ) {
        // The store of a note is its scope.
        let store = Some(self.lineage(scope)[1]).filter(|it| *it != TENANT_SCOPE).unwrap_or(scope);
        if let Some(content) =
            old.as_ref().and_then(|it| it.content.as_ref()).filter(|_| !self.keeps_history(scope))
        {
            self.release_file(scope, key, &content.value);
        }
        let replaced = self.keeps_history(scope).then(|| {
            let size = HISTORY_ROW_BYTES + old.as_ref().map_or(key.len() as i64, |it| it.size);
            for id in [scope, store] {
                self.scopes.entry(id).and_modify(|it| it.history.bytes += size);
            }
            Replaced { record: old, size }
        });
        if let Some(store) = self.scopes.get_mut(&store) {
            store.head += 1;
            store.exempt += i64::from(by.kind.is_operator());
            let (position, exempt, install) = (store.head, store.exempt, store.install);
            let (key, actor) = (key.to_owned(), by.clone());
            self.journal.push(JournalRow {
                scope,
                position,
                exempt,
                action,
                key,
                revision,
                install,
                actor,
                replaced,
            });
            if let Some(jobs) =
                self.scopes.get_mut(&scope).filter(|it| it.name.as_deref() == Some(JOBS))
            {
                (jobs.head, jobs.wake_at) =
                    (position, Some(self.now.min(jobs.wake_at.unwrap_or(self.now))));
            }
        }
    }
}
