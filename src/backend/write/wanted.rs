//! What a group of writes needs to have loaded before it can be planned.

use crate::model::index::{self, Entry};
use crate::model::values::names::hashed_key;
use crate::model::write::ledger::{Ledger, Slot};
use crate::model::write::transaction::{Mutation, Transaction};
use crate::model::write::unique;
use crate::model::{Scope, ScopeId, Space};
use std::collections::{BTreeMap, BTreeSet};

/// What to load of one tenant.
#[derive(Clone, Default)]
pub struct Wanted {
    /// Each comes with all of its namespaces, and with the tenant's own scope.
    pub(super) stores: BTreeSet<ScopeId>,
    pub(super) keys: BTreeMap<(ScopeId, String), Needs>,
    /// Entries of unique indexes, whose holders' keys are to be looked up.
    pub(super) claims: BTreeSet<Entry>,
}

/// What to look up about a key, besides its record's revision, times and size.
#[derive(Clone, Copy)]
pub(super) struct Needs {
    pub content: bool,
    pub entries: bool,
    pub tombstone: bool,
    pub holds: bool,
}

impl Wanted {
    pub fn for_store(store: ScopeId) -> Self {
        Self { stores: [store].into(), ..Self::default() }
    }

    pub fn for_group<'a>(group: impl IntoIterator<Item = &'a Transaction>) -> Self {
        let mut wanted = Self::default();
        group.into_iter().for_each(|transaction| wanted.add_transaction(transaction));
        wanted
    }

    pub(super) fn add_transaction(
        &mut self,
        Transaction { store, checks, mutations, jobs, .. }: &Transaction,
    ) {
        self.stores.insert(store.scope);
        for check in checks {
            self.add_in(&check.space, &check.key);
        }
        for mutation in mutations {
            self.add_in(&mutation.space, &mutation.key).content |= mutation.needs_stored_content();
            if let Some(file) = mutation.upload() {
                self.add_note(store.scope, file.note_key());
            }
        }
        if let Some(jobs) = jobs {
            for key in jobs.steps.iter().flat_map(|step| step.keys()) {
                let needs = Needs { content: true, entries: true, tombstone: false, holds: false };
                self.keys.insert((jobs.space.scope, key), needs);
            }
        }
    }

    /// Asks ahead for what a put is going to claim, which saves a round trip after the plan.
    pub(super) fn foresee_claims(&mut self, mutation: &Mutation) {
        let unique = mutation.space.indexes.iter().filter(|index| index.declared.unique);
        let entries = mutation.value().and_then(|value| index::entries(unique, value).ok());
        let entries = entries.unwrap_or_default();
        self.claims.extend(unique::claims(mutation, &entries).map(|(_, entry)| entry.clone()));
    }

    /// Asks for a key with its index entries, and for its value and metadata if `content` is set.
    pub fn add(&mut self, store: ScopeId, namespace: ScopeId, key: &str, content: bool) {
        self.stores.insert(store);
        let needs = self.needs((namespace, key.to_owned()));
        (needs.entries, needs.content) = (true, needs.content || content);
    }

    pub fn add_note(&mut self, store: ScopeId, key: String) {
        self.keys.insert(
            (store, key),
            Needs { content: true, entries: false, tombstone: false, holds: false },
        );
    }

    /// The notes of the groups that a plan has tallied, and that its ledger lacks.
    pub(super) fn for_tallies(planned: &Ledger) -> Self {
        let mut wanted = Self::default();
        for (store, key) in planned.tallies.keys().filter(|it| !planned.slots.contains_key(it)) {
            wanted.add_note(*store, key.clone());
        }
        wanted
    }

    /// Asks for what forgetting a removed key needs.
    pub(super) fn add_tombstone(&mut self, namespace: ScopeId, key: &str) {
        for key in [key.to_owned(), hashed_key(key)] {
            self.needs((namespace, key));
        }
    }

    fn add_in(&mut self, space: &Space, key: &str) -> &mut Needs {
        let needs = self.needs((space.scope, key.to_owned()));
        needs.entries |= !space.indexes.is_empty();
        needs
    }

    fn needs(&mut self, place: (ScopeId, String)) -> &mut Needs {
        let least = Needs { content: false, entries: false, tombstone: true, holds: true };
        self.keys.entry(place).or_insert(least)
    }

    /// Adds the entries of keys whose namespace has gained indexes that their callers knew nothing
    /// of. Says whether there were any.
    pub(super) fn add_new_indexes(&mut self, ledger: &Ledger) -> bool {
        let mut added = false;
        for ((namespace, _), needs) in self.keys.iter_mut().filter(|(_, needs)| !needs.entries) {
            needs.entries = ledger.scopes.get(namespace).is_some_and(|it| it.has_ready_indexes());
            added |= needs.entries;
        }
        added
    }

    /// Asks for the content of each key whose namespace keeps history.
    pub(super) fn add_history(&mut self, scopes: &BTreeMap<ScopeId, Scope>) {
        for ((namespace, _), needs) in &mut self.keys {
            needs.content |= scopes.get(namespace).is_some_and(|it| it.history.is_kept());
        }
    }

    /// As [`Self::add_history`], and says whether the ledger was loaded without any such content.
    pub(super) fn add_lacking_history(&mut self, ledger: &Ledger) -> bool {
        self.add_history(&ledger.scopes);
        let lacks = |slot: &Slot| slot.record.as_ref().is_some_and(|it| it.content.is_none());
        ledger
            .slots
            .iter()
            .any(|((namespace, _), slot)| ledger.keeps_history(*namespace) && lacks(slot))
    }

    /// The holders of a plan's claims that have not been looked up yet.
    pub(super) fn for_claims(planned: &Ledger) -> Self {
        let unknown = planned.claims.iter().filter(|entry| !planned.holders.contains_key(entry));
        Self { claims: unknown.cloned().collect(), ..Self::default() }
    }

    /// Adds the records that hold what a plan claims, and that it was made without. Says whether
    /// there were any.
    pub(super) fn add_rivals(&mut self, planned: &Ledger) -> bool {
        let mut added = false;
        for (entry, holders) in planned.holders.iter().filter(|(it, _)| planned.claims.contains(it))
        {
            for place in holders.iter().filter(|place| !planned.slots.contains_key(place)) {
                self.claims.insert(entry.clone());
                self.needs(place.clone()).entries = true;
                added = true;
            }
        }
        added
    }

    /// What a ledger lacks of this. Entries, tombstones and masks are not sought in a namespace that
    /// has none.
    pub(super) fn missing_from(&self, ledger: &Ledger) -> Self {
        let stores = self.stores.iter().filter(|store| !ledger.scopes.contains_key(store));
        let mut missing = Self { stores: stores.copied().collect(), ..Self::default() };
        for (place, &(mut needs)) in
            self.keys.iter().filter(|(it, _)| !ledger.slots.contains_key(it))
        {
            needs.entries = true;
            if let Some(namespace) = ledger.scopes.get(&place.0) {
                (needs.tombstone, needs.holds) = (namespace.tombstones != 0, namespace.has_masks);
                needs.entries = namespace.has_ready_indexes();
                needs.content |= namespace.history.is_kept();
            }
            missing.keys.insert(place.clone(), needs);
        }
        // Claims alone are not worth a trip yet: most writes keep the entries that they have.
        if !missing.is_empty() {
            missing.claims.clone_from(&self.claims);
        }
        missing
    }

    pub(super) fn is_empty(&self) -> bool {
        self.stores.is_empty() && self.keys.is_empty() && self.claims.is_empty()
    }
}
