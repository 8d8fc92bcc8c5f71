//! Holds an import to the unique indexes by its net effect, so that its records can swap values.

use super::objects::{LineNumber, at_line};
use crate::{
    backend::Locked,
    model::{
        Result, Writable, index::Entry, ledger::Ledger, text::quoted, transaction::Mutation, unique,
    },
};
use std::collections::BTreeMap;

/// With so many collisions waiting for a later line to resolve them, the import stops at once.
const MOST_COLLISIONS: usize = 100_000;

/// The entries that lines have taken, each with the last line that did.
#[derive(Default)]
pub struct Claims {
    /// By the group that is being written.
    new: BTreeMap<Entry, (LineNumber, Writable)>,
    /// Those that another record had too when their group was written.
    contested: BTreeMap<Entry, (LineNumber, Writable)>,
}

impl Claims {
    pub fn note_written(&mut self, ledger: &Ledger, mutation: &Mutation, line: LineNumber) {
        let entries = &ledger.slot(mutation.space.scope, &mutation.key).entries;
        for (_, entry) in unique::claims(mutation, entries) {
            self.new.insert(entry.clone(), (line, mutation.space.clone()));
        }
    }

    /// Call this after each group has been saved.
    pub async fn note_saved(&mut self, locked: &mut Locked) -> Result<()> {
        let mut new = std::mem::take(&mut self.new);
        for entry in shared(locked, &new).await?.into_keys() {
            self.contested.extend(new.remove_entry(&entry));
        }
        if self.contested.len() > MOST_COLLISIONS { self.check(locked).await } else { Ok(()) }
    }

    /// Refuses the first line whose values another record still has.
    pub async fn check(&mut self, locked: &mut Locked) -> Result<()> {
        let Self { contested, .. } = std::mem::take(self);
        let shared = shared(locked, &contested).await?;
        let refusals = shared.iter().filter_map(|(entry, keys)| {
            let (line, space) = contested.get(entry)?;
            Some((*line, space.indexes.iter().find(|it| it.id == entry.index)?, keys))
        });
        refusals.min_by_key(|(line, ..)| *line).map_or(Ok(()), |(line, index, keys)| {
            let keys = format!("the keys are {} and {}", quoted(&keys[0]), quoted(&keys[1]));
            Err(at_line(line)(index.taken().hint(&keys)))
        })
    }
}

async fn shared(
    locked: &mut Locked,
    claims: &BTreeMap<Entry, (LineNumber, Writable)>,
) -> Result<BTreeMap<Entry, Vec<String>>> {
    let Some((_, space)) = claims.values().next() else { return Ok(BTreeMap::new()) };
    locked.shared_entries(space.store.tenant, claims.keys()).await
}
