//! The rule of unique indexes: no two live records have the same entry in one.
//!
//! It is judged among the ledger's records. Whoever saves the plan must first make sure that those
//! include every holder of each entry in [`Ledger::claims`].

use super::ledger::Ledger;
use super::transaction::{ItemFailure, List, Mutation};
use crate::model::index::{Entry, StoredIndex};
use std::collections::BTreeSet;

/// Refuses each mutation that takes an entry which another record has once the transaction is done.
///
/// `changes` gives each mutation that writes or removes a record, with the entries that it leaves.
pub fn check(ledger: &mut Ledger, changes: &[(&Mutation, &[Entry])]) -> Vec<ItemFailure> {
    let new_claims = |at: usize| {
        let (mutation, entries) = changes[at];
        let had = &ledger.slot(mutation.space.scope, &mutation.key).entries;
        claims(mutation, entries).filter(move |(_, entry)| !had.contains(entry))
    };
    let claimed = BTreeSet::from_iter((0..changes.len()).flat_map(new_claims).map(|it| it.1));
    if claimed.is_empty() {
        return Vec::new();
    }
    // By the records that keep them, and then by the mutations in their order.
    let mut taken = BTreeSet::new();
    for ((namespace, key), slot) in &ledger.slots {
        let change =
            || changes.iter().find(|(it, _)| it.space.scope == *namespace && *it.key == **key);
        let is_kept = |entry: &&Entry| change().is_none_or(|(_, left)| left.contains(entry));
        taken.extend(slot.entries.iter().filter(|it| claimed.contains(it)).filter(is_kept));
    }
    let mut failures = Vec::new();
    for (at, &(mutation, entries)) in changes.iter().enumerate() {
        let refusal = new_claims(at).find(|(_, entry)| taken.contains(entry));
        let (list, index) = (List::Mutations, mutation.index);
        failures.extend(refusal.map(|(it, _)| ItemFailure { list, index, error: it.taken() }));
        taken.extend(entries);
    }
    ledger.claims.extend(claimed.into_iter().cloned());
    failures
}

/// Those of a record's entries that are in unique indexes.
pub fn claims<'a>(
    mutation: &'a Mutation,
    entries: &'a [Entry],
) -> impl Iterator<Item = (&'a StoredIndex, &'a Entry)> {
    let unique = mutation.space.indexes.iter().filter(|index| index.declared.unique);
    unique.flat_map(move |index| {
        entries.iter().filter(|it| it.index == index.id).map(move |it| (index, it))
    })
}
