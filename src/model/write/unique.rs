//! The rule of unique indexes: no two live records have the same entry in one.
//!
//! It is judged among the ledger's records. Whoever saves the plan must first make sure that those
//! include every holder of each entry in [`Ledger::claims`].

use super::ledger::Ledger;
use super::transaction::{ItemFailure, List, Mutation};
use crate::model::index::{Entry, StoredIndex};

/// Refuses each mutation that takes an entry which another record has once the transaction is done.
///
/// `changes` gives each mutation that writes or removes a record, with the entries that it leaves.
pub fn check(ledger: &mut Ledger, changes: &[(&Mutation, &[Entry])]) -> Vec<ItemFailure> {
    let mut failures = Vec::new();
    for (at, &(mutation, entries)) in changes.iter().enumerate() {
        let mut refusal = None;
        for (index, entry) in claims(mutation, entries) {
            if had(ledger, mutation, entry) {
                continue;
            }
            ledger.claims.insert(entry.clone());
            if is_taken(ledger, changes, at, entry) {
                refusal.get_or_insert_with(|| index.taken());
            }
        }
        let (list, index) = (List::Mutations, mutation.index);
        failures.extend(refusal.map(|error| ItemFailure { list, index, error }));
    }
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

fn had(ledger: &Ledger, mutation: &Mutation, entry: &Entry) -> bool {
    ledger.slot(mutation.space.scope, &mutation.key).entries.contains(entry)
}

/// Whether another record keeps the entry, or an earlier mutation in the list has taken it.
fn is_taken(ledger: &Ledger, changes: &[(&Mutation, &[Entry])], at: usize, entry: &Entry) -> bool {
    let gives_it_up = |(namespace, key): &(_, String)| {
        changes.iter().any(|(it, left)| {
            it.space.scope == *namespace && *it.key == **key && !left.contains(entry)
        })
    };
    changes[..at].iter().any(|(_, left)| left.contains(entry))
        || ledger
            .slots
            .iter()
            .any(|(place, slot)| slot.entries.contains(entry) && !gives_it_up(place))
}
