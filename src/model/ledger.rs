//! The part of one tenant's state that a group of writes touches, held in memory while the tenant
//! is locked. Records, counters and the journal change together here and nowhere else.

use super::{
    Actor, ActorKind, Content, Hold, Millis, Receipt, ScopeId, access::TENANT_SCOPE,
    transaction::Tombstone,
};
use std::collections::BTreeMap;
use uuid::Uuid;

/// The counters and limits of a tenant, a store or a namespace.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    pub id: ScopeId,
    pub parent: Option<ScopeId>,
    /// Set for a namespace.
    pub name: Option<String>,
    /// Set for a store: the one install that may write to it.
    pub install: Option<Uuid>,
    pub keys: i64,
    pub bytes: i64,
    /// Keys for each namespace. The nearest scope that sets it decides.
    pub max_keys: Option<i64>,
    pub max_bytes: Option<i64>,
    pub max_journal_rows: Option<i64>,
    /// The newest journal position given out. A store numbers the rows of its namespaces.
    pub head: i64,
    /// How many of a store's positions operators have taken. Those are outside the journal's bound.
    pub exempt: i64,
    /// For a namespace, the position up to which journal rows may be gone. For a store, how many
    /// rows its bound has pushed out.
    pub trimmed: i64,
    /// Whether any key of this namespace is masked.
    pub has_masks: bool,
}

impl Scope {
    /// If a store's journal is past its bound, what `trimmed` should become; it grows by `most` at most.
    pub fn due_trim(&self, most: i64) -> Option<i64> {
        let (counted, bound) = (self.head - self.exempt, self.max_journal_rows?);
        // A little more than is due goes, so that the next writes need not trim again.
        (counted - self.trimmed > bound)
            .then(|| (counted - bound + bound / 100).min(self.trimmed + most))
    }
}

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
    pub holds: Vec<Hold>,
    pub had_record: bool,
    pub had_tombstone: bool,
    pub changed: bool,
}

impl Slot {
    pub fn revision(&self) -> Option<u64> {
        self.record.as_ref().map(|record| record.receipt.revision)
    }

    pub fn last_revision(&self) -> u64 {
        self.revision().or(self.tombstone.as_ref().map(|gone| gone.revision)).unwrap_or(0)
    }
}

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
}

#[derive(Debug, Default)]
pub struct Ledger {
    pub now: Millis,
    pub scopes: BTreeMap<ScopeId, Scope>,
    pub slots: BTreeMap<(ScopeId, String), Slot>,
    pub journal: Vec<JournalRow>,
}

impl Ledger {
    pub fn slot(&self, namespace: ScopeId, key: &str) -> &Slot {
        static VACANT: Slot = Slot {
            record: None,
            tombstone: None,
            holds: Vec::new(),
            had_record: false,
            had_tombstone: false,
            changed: false,
        };
        self.slots.get(&(namespace, key.to_owned())).unwrap_or(&VACANT)
    }

    pub fn slot_mut(&mut self, namespace: ScopeId, key: &str) -> &mut Slot {
        self.slots.entry((namespace, key.to_owned())).or_default()
    }

    /// A namespace, its store and the tenant.
    pub fn lineage(&self, namespace: ScopeId) -> [ScopeId; 3] {
        let store = self.scopes.get(&namespace).and_then(|scope| scope.parent);
        [namespace, store.unwrap_or(TENANT_SCOPE), TENANT_SCOPE]
    }

    pub fn max_keys(&self, namespace: ScopeId) -> Option<i64> {
        self.lineage(namespace).iter().find_map(|id| self.scopes.get(id)?.max_keys)
    }

    /// Retires each loaded record whose time has come, so that no rule meets an expired one.
    pub fn expire(&mut self) {
        let due = self.slots.iter().filter_map(|(place, slot)| {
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

    pub fn write(
        &mut self,
        namespace: ScopeId,
        key: &str,
        record: Stored,
        action: &'static str,
        actor: &Actor,
    ) {
        let (revision, size) = (record.receipt.revision, record.size);
        let slot = self.slot_mut(namespace, key);
        (slot.tombstone, slot.changed) = (None, true);
        let old = slot.record.replace(record);
        self.count(namespace, old.is_none().into(), size - old.map_or(0, |old| old.size));
        self.log(namespace, key, revision, action, actor);
    }

    pub fn remove(
        &mut self,
        namespace: ScopeId,
        key: &str,
        tombstone: Tombstone,
        action: &'static str,
        actor: &Actor,
    ) {
        let slot = self.slot_mut(namespace, key);
        (slot.tombstone, slot.changed) = (Some(tombstone), true);
        if let Some(old) = slot.record.take() {
            self.count(namespace, -1, -old.size);
            self.log(namespace, key, old.receipt.revision, action, actor);
        }
    }

    fn count(&mut self, namespace: ScopeId, keys: i64, bytes: i64) {
        for id in self.lineage(namespace) {
            if let Some(scope) = self.scopes.get_mut(&id) {
                scope.keys += keys;
                scope.bytes += bytes;
            }
        }
    }

    fn log(&mut self, scope: ScopeId, key: &str, revision: u64, action: &'static str, by: &Actor) {
        let [_, store, _] = self.lineage(scope);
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
            });
        }
    }
}
