//! Carrying over the writes that only another copy of the tenant has.
//!
//! A key is carried over if the other copy has it at a later revision and this one has not written it
//! since their journals parted. All else is reported, and stays as it is in both.

use super::{
    Difference, Mirror, ROWS_PER_PIECE,
    history::BOOKKEEPING,
    table::{Cells, JOURNAL, RECORDS, TOMBSTONES},
};
use crate::{
    backend::{
        driver::{Cell, Connection},
        write::Wanted,
    },
    model::{
        Actor, Millis, Result, Scope, ScopeId, StoreRef, index,
        ledger::{Ledger, Slot},
        text::quoted,
        transaction::Tombstone,
    },
};
use std::collections::{BTreeMap, BTreeSet};

/// What came of merging.
#[derive(Default)]
pub struct Merged {
    /// How many keys were written or deleted.
    pub carried_over: u64,
    /// Each thing that is still only in the other copy.
    pub left_behind: Vec<String>,
}

/// The keys of a namespace that each copy has written since their journals parted.
#[derive(Default)]
struct Fork {
    ours: BTreeSet<String>,
    theirs: BTreeSet<String>,
}

/// One merge from a snapshot of the other copy.
struct Merge<'a> {
    mirror: &'a Mirror<'a>,
    source: &'a mut Connection,
    /// If not, a row that the other copy lacks may simply not have arrived there.
    is_complete: bool,
    actor: &'a Actor,
    done: Merged,
}

impl Mirror<'_> {
    pub async fn merge(&self, source: &mut Connection, actor: &Actor) -> Result<Merged> {
        let is_complete = source.residence(self.tenant).await?.is_some_and(|it| it.is_complete());
        let scopes = source.scopes_not_purged_in(&mut self.reader().await?, self.tenant).await?;
        let mut namespaces = BTreeMap::<_, Vec<_>>::new();
        for scope in scopes.iter().filter(|it| it.name.is_some()) {
            namespaces.entry(scope.parent).or_default().push(scope);
        }
        let mut merge = Merge { mirror: self, source, is_complete, actor, done: Merged::default() };
        for scope in scopes.iter().filter(|it| it.name.is_none()) {
            merge.fork(scope.id).await?;
            let Some(install) = scope.install else { continue };
            let Some(store) = merge.our_store(scope).await? else {
                merge
                    .done
                    .left_behind
                    .push(format!("install {install} is missing or has another manifest"));
                continue;
            };
            for namespace in namespaces.get(&Some(scope.id)).into_iter().flatten() {
                merge.namespace(store, namespace).await?;
            }
        }
        Ok(merge.done)
    }
}

impl Merge<'_> {
    /// Our side of a store, if its records mean the same in both copies.
    async fn our_store(&mut self, theirs: &Scope) -> Result<Option<StoreRef>> {
        let mut here = self.mirror.reader().await?;
        let ours = here.scope(self.mirror.tenant, theirs.id).await?.and_then(|it| it.install);
        let Some((ours, theirs)) = ours.zip(theirs.install) else { return Ok(None) };
        let both = here.install(ours).await?.zip(self.source.install(theirs).await?);
        Ok(both.filter(|(ours, theirs)| ours.1 == theirs.1).map(|(ours, _)| ours.0.store))
    }

    /// Compares a scope's journals, and reports the operators' actions that only the other has.
    async fn fork(&mut self, scope: ScopeId) -> Result<Fork> {
        let (mut fork, mut next) = (Fork::default(), Some(JOURNAL.start()));
        while next.is_some() {
            let (theirs, ours) =
                self.mirror.read_piece(self.source, (scope, &JOURNAL), &mut next).await?;
            let has_position = |row: &Cells| {
                theirs.binary_search_by_key(&JOURNAL.key_of(row), |it| JOURNAL.key_of(it)).is_ok()
            };
            for row in Difference::between(&JOURNAL, ours.clone(), &theirs).wanted {
                if action(&row).is_some() && (self.is_complete || has_position(&row)) {
                    fork.ours.extend(JOURNAL.key_text(&row).map(String::from));
                }
            }
            for row in Difference::between(&JOURNAL, theirs, &ours).wanted {
                let cells = ["revision", "at"].map(|name| JOURNAL.cell(&row, name));
                match (action(&row), cells) {
                    (Some(action), [Some(Cell::Null), Some(&Cell::Int(at))]) => {
                        self.done
                            .left_behind
                            .push(format!("the action {action} of {}", Millis(at)));
                    }
                    (Some(_), _) => fork.theirs.extend(JOURNAL.key_text(&row).map(String::from)),
                    (None, _) => {}
                }
            }
        }
        Ok(fork)
    }

    async fn namespace(&mut self, store: StoreRef, namespace: &Scope) -> Result<()> {
        let fork = self.fork(namespace.id).await?;
        // The journals miss what they have dropped, and what has not arrived.
        let mut unseen = fork.theirs.clone();
        for table in [&RECORDS, &TOMBSTONES] {
            let mut next = Some(table.start());
            while next.is_some() {
                let (theirs, ours) =
                    self.mirror.read_piece(self.source, (namespace.id, table), &mut next).await?;
                let differing = Difference::between(table, theirs, &ours).wanted;
                let keys: Vec<_> = differing.iter().filter_map(|row| table.key_text(row)).collect();
                self.keys(store, namespace, &fork, &keys).await?;
                keys.iter().for_each(|key| _ = unseen.remove(*key));
            }
        }
        for keys in Vec::from_iter(unseen.iter().map(String::as_str)).chunks(ROWS_PER_PIECE) {
            self.keys(store, namespace, &fork, keys).await?;
        }
        Ok(())
    }

    async fn keys(
        &mut self,
        store: StoreRef,
        namespace: &Scope,
        fork: &Fork,
        keys: &[&str],
    ) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        let (id, name) = (namespace.id, namespace.name.as_deref().unwrap_or_default());
        let mut wanted = Wanted::default();
        keys.iter().for_each(|key| wanted.add(store.scope, id, key, true));
        let mut theirs = self.source.load_ledger(store.tenant, &wanted).await?;
        theirs.expire();
        let mut locked = self.mirror.lock().await?;
        locked.add_namespaces(store, &[name]).await?;
        let mut draft = locked.load(wanted).await?;
        for &key in keys {
            let (ours, their) = (draft.ledger.slot(id, key), theirs.slot(id, key));
            let content = |it: &Slot| it.record.clone().map(|it| (it.receipt, it.content));
            let is_ahead = their.last_revision().is_some_and(|revision| {
                (revision, their.record.is_none())
                    > (draft.ledger.last_revision(id, key), ours.record.is_none())
            });
            let is_same = content(ours) == content(their);
            if is_ahead && !fork.ours.contains(key) && ours.holds.is_empty() {
                carry_over(&mut draft.ledger, (id, key), their, self.actor)?;
                self.done.carried_over += u64::from(!is_same);
            } else if !is_same
                && (is_ahead || fork.theirs.contains(key))
                && (self.is_complete || their.last_revision().is_some())
            {
                let (key, install) = (quoted(key), store.install);
                self.done
                    .left_behind
                    .push(format!("a write to the key {key} in {name} of install {install}"));
            }
        }
        locked.save(draft).await?;
        locked.commit_and_give_way().await
    }
}

/// A journal row's action, unless that is only bookkeeping.
fn action(row: &Cells) -> Option<&str> {
    match JOURNAL.cell(row, "action") {
        Some(Cell::Text(action)) if !BOOKKEEPING.contains(&&**action) => Some(action),
        _ => None,
    }
}

fn carry_over(
    ledger: &mut Ledger,
    (namespace, key): (ScopeId, &str),
    from: &Slot,
    actor: &Actor,
) -> Result<()> {
    if let Some(record) = &from.record {
        let indexes = ledger.scopes.get(&namespace).into_iter().flat_map(Scope::ready_indexes);
        let entries =
            index::entries(indexes, record.content.as_ref().map_or("null", |it| &it.value))?;
        ledger.write(namespace, key, (record.clone(), entries), "put", actor);
    } else if let Some(revision) = from.last_revision() {
        let removed_at = from.tombstone.as_ref().map_or(ledger.now, |it| it.removed_at);
        ledger.remove(
            namespace,
            key,
            Tombstone { revision, removed_at, held: None },
            "delete",
            actor,
        );
    }
    Ok(())
}
