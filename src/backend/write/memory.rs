//! What a host remembers of the ledgers that it last saved, so that it need not load them again.
//!
//! A memory may be out of date at any moment. That costs a round trip and nothing else, since no
//! answer is given until the database has confirmed the version. Reads never use it.

use super::{draft::Draft, wanted::Wanted};
use crate::model::limits::{KIB, MIB};
use crate::model::write::ledger::{Ledger, Slot};
use crate::model::{Content, Millis, Scope, ScopeId, access::TENANT_SCOPE};
use parking_lot::Mutex;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};
use uuid::Uuid;

const ALL_BYTES: usize = 64 * MIB;
const TENANT_BYTES: usize = 8 * MIB;
/// A larger record is remembered without its content, unless that stands for a file.
const CONTENT_BYTES: i64 = KIB as i64;
/// About what a slot or a scope takes in its table, besides its text.
const ITEM_BYTES: usize = 400;
const IDLE_LIFE: Duration = Duration::from_secs(600);
/// For this long after reading the database's clock, the host estimates it from its own.
const CLOCK_LIFE: Duration = Duration::from_secs(10);
/// For this long after it has met another writer, the host expects to meet it again.
const RIVALRY: Duration = Duration::from_millis(50);

/// How to come by a ledger. After a save that loses, the next one is tried.
#[derive(Clone, Copy, PartialEq)]
pub enum Approach {
    /// Load only the keys that are not remembered.
    Recall,
    Load,
    /// Load under the tenant's lock, so that the save cannot lose.
    Lock,
}

/// The state of a tenant at one version, as far as this host's writes have touched it.
#[derive(Default)]
pub struct Memory {
    scopes: BTreeMap<ScopeId, Scope>,
    /// The namespaces of each store in `scopes`.
    stores: HashMap<ScopeId, Vec<ScopeId>>,
    slots: HashMap<(ScopeId, String), Slot>,
    slot_bytes: usize,
    /// The database's time, and when it was heard. Set only if nobody else has written lately.
    clock: Option<(Millis, Instant)>,
    /// The time of the last write. The next must not be dated before it.
    latest: Millis,
    rival_met: Option<Instant>,
    /// The size with which the cache counts it.
    counted: usize,
}

impl Memory {
    /// The cheapest way to a ledger that is likely to give a save that wins.
    pub fn approach(&self, wanted: &Wanted) -> Approach {
        if self.rival_met.is_some_and(|met| met.elapsed() < RIVALRY) {
            Approach::Lock
        } else if self.clock.is_some_and(|(_, heard)| heard.elapsed() < CLOCK_LIFE)
            && wanted.stores.iter().all(|store| self.stores.contains_key(store))
        {
            Approach::Recall
        } else {
            Approach::Load
        }
    }

    pub fn scopes(&self) -> &BTreeMap<ScopeId, Scope> {
        &self.scopes
    }

    /// What is remembered of `wanted`.
    pub fn recall(&mut self, wanted: &Wanted) -> Ledger {
        let mut ledger = Ledger::default();
        if let Some((then, heard)) = self.clock {
            ledger.now = then.plus(heard.elapsed().as_millis() as i64).max(self.latest);
        }
        let namespaces = wanted.stores.iter().filter_map(|store| self.stores.get(store)).flatten();
        let ids = namespaces.chain(&wanted.stores).chain(&[TENANT_SCOPE]);
        ledger.scopes.extend(ids.filter_map(|id| Some((*id, self.scopes.get(id)?.clone()))));
        for (place, needs) in &wanted.keys {
            let suffices = |slot: &Slot| {
                !needs.content || slot.record.as_ref().is_none_or(|it| it.content.is_some())
            };
            if let Some(slot) = self.take_slot(place).filter(suffices) {
                ledger.slots.insert(place.clone(), slot);
            }
        }
        ledger
    }

    /// Learns from a full load whether anybody else has written since this host did.
    pub fn compare(&mut self, loaded: &Ledger, approach: Approach) {
        let version =
            |scopes: &BTreeMap<ScopeId, Scope>| scopes.get(&TENANT_SCOPE).map(|it| it.version);
        if version(&self.scopes) == version(&loaded.scopes) {
            self.clock = Some((loaded.now, Instant::now()));
        } else {
            *self = Self {
                rival_met: (approach == Approach::Lock).then(Instant::now),
                ..Self::default()
            };
        }
    }

    /// Takes in a draft that the database has saved or confirmed.
    pub fn keep(&mut self, Draft { ledger, .. }: Draft) {
        if self.bytes() > TENANT_BYTES {
            *self = Self { rival_met: self.rival_met, ..Self::default() };
        }
        for store in ledger.scopes.values().filter(|it| it.parent == Some(TENANT_SCOPE)) {
            let namespaces = ledger.scopes.values().filter(|it| it.parent == Some(store.id));
            self.stores.insert(store.id, namespaces.map(|it| it.id).collect());
        }
        self.latest = ledger.now;
        self.scopes.extend(ledger.scopes);
        for (place, mut slot) in ledger.slots {
            self.take_slot(&place);
            // Whether a record has expired is for the database's own clock to say.
            if slot.holds.is_empty()
                && slot.record.as_ref().is_none_or(|it| it.receipt.expires_at.is_none())
            {
                (slot.had_record, slot.had_tombstone) =
                    (slot.record.is_some(), slot.tombstone.is_some());
                slot.had_entries.clone_from(&slot.entries);
                slot.changed = false;
                slot.record
                    .iter_mut()
                    .filter(|it| {
                        it.size > CONTENT_BYTES
                            && it.content.as_ref().and_then(Content::file).is_none()
                    })
                    .for_each(|it| it.content = None);
                self.slot_bytes += slot_bytes(&place.1, &slot);
                self.slots.insert(place, slot);
            }
        }
    }

    fn take_slot(&mut self, place: &(ScopeId, String)) -> Option<Slot> {
        let slot = self.slots.remove(place)?;
        self.slot_bytes -= slot_bytes(&place.1, &slot);
        Some(slot)
    }

    fn bytes(&self) -> usize {
        self.slot_bytes + ITEM_BYTES * (self.scopes.len() + 4)
    }
}

fn slot_bytes(key: &str, slot: &Slot) -> usize {
    let content = slot.record.as_ref().and_then(|it| it.content.as_ref());
    let texts = content.map(|it| [&it.value, &it.metadata.text, &it.metadata.tags]);
    let texts: usize = texts.iter().flatten().map(|text| text.capacity()).sum();
    // Each entry is there twice: as it is, and as it was loaded.
    let entries: usize =
        slot.entries.iter().map(|it| 2 * (size_of_val(it) + it.bytes.capacity())).sum();
    ITEM_BYTES + key.len() + texts + entries
}

/// Every tenant's memory, within one bound. A memory is taken out while its tenant writes.
pub struct Memories(moka::sync::Cache<Uuid, Arc<Mutex<Memory>>>);

impl Memories {
    pub fn new() -> Self {
        let bytes = |_: &Uuid, memory: &Arc<Mutex<Memory>>| memory.lock().counted as u32;
        let cache = moka::sync::Cache::builder().max_capacity(ALL_BYTES as u64).weigher(bytes);
        Self(
            cache
                .eviction_policy(moka::policy::EvictionPolicy::lru())
                .time_to_idle(IDLE_LIFE)
                .build(),
        )
    }

    pub fn take(&self, tenant: Uuid) -> Memory {
        self.0.get(&tenant).map(|memory| std::mem::take(&mut *memory.lock())).unwrap_or_default()
    }

    /// Inserting into the cache is dear, so a memory is counted with room to grow in its old place.
    pub fn put(&self, tenant: Uuid, mut memory: Memory) {
        let bytes = memory.bytes();
        match self.0.get(&tenant).filter(|_| (memory.counted / 2..=memory.counted).contains(&bytes))
        {
            Some(place) => *place.lock() = memory,
            None => {
                memory.counted = bytes + bytes / 8;
                self.0.insert(tenant, Arc::new(memory.into()));
            }
        }
    }
}
