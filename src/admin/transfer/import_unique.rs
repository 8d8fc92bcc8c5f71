//! Holds an import to the unique indexes by its net effect, so that its records can swap values.

use super::objects::{LineNumber, at_line};
use super::{job::PIECE_RECORDS, target::Target};
use crate::backend::Locked;
use crate::model::write::{ledger::Ledger, transaction::Mutation, unique};
use crate::model::{Result, Writable, index::Entry, text::quoted};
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
    pub(crate) fn note_written(&mut self, ledger: &Ledger, mutation: &Mutation, line: LineNumber) {
        let entries = &ledger.slot(mutation.space.scope, &mutation.key).entries;
        for (_, entry) in unique::claims(mutation, entries) {
            self.new.insert(entry.clone(), (line, mutation.space.clone()));
        }
    }

    /// Call this after each group has been saved. It gives the lock back.
    pub(crate) async fn note_saved(
        &mut self,
        target: &mut Target<'_, '_>,
        mut locked: Locked,
    ) -> Result<Locked> {
        let mut new = std::mem::take(&mut self.new);
        for entry in
            target.shared_entries(&mut locked, new.keys().cloned().collect()).await?.into_keys()
        {
            self.contested.extend(new.remove_entry(&entry));
        }
        if self.contested.len() > MOST_COLLISIONS {
            self.check(target, locked).await
        } else {
            Ok(locked)
        }
    }

    /// Refuses the first line whose values another record still has. It gives the lock back.
    pub(crate) async fn check(
        &mut self,
        target: &mut Target<'_, '_>,
        mut locked: Locked,
    ) -> Result<Locked> {
        let mut contested = Vec::from_iter(std::mem::take(&mut self.contested));
        contested.sort_by_key(|(_, (line, _))| *line);
        for (at, piece) in contested.chunks(PIECE_RECORDS).enumerate() {
            if at > 0 {
                locked.commit_and_give_way().await?;
                locked = target.lock().await?;
            }
            let entries = piece.iter().map(|(entry, _)| entry.clone()).collect();
            let shared = target.shared_entries(&mut locked, entries).await?;
            for (entry, (line, space)) in piece {
                let index = space.indexes.iter().find(|it| it.id == entry.index);
                if let (Some(index), Some(keys)) = (index, shared.get(entry)) {
                    let keys =
                        format!("the keys are {} and {}", quoted(&keys[0]), quoted(&keys[1]));
                    return Err(at_line(*line)(index.taken().hint(&keys)));
                }
            }
        }
        Ok(locked)
    }
}
