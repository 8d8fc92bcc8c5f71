//! Carrying over the writes that only another copy of the tenant has.
//!
//! A key is carried over if the other copy has it at a later revision and this one has not written it
//! since their journals parted. All else is reported, and stays as it is in both.

mod jobs;

use super::{Difference, Mirror, ROWS_PER_PIECE, history::BOOKKEEPING, rows::Cells};
use crate::backend::driver::{Cell, Connection};
use crate::backend::tables::{JOURNAL, RECORDS, TOMBSTONES};
use crate::backend::{locked::Locked, write::Wanted};
use crate::model::file::FileRef;
use crate::model::write::ledger::{Ledger, Slot};
use crate::model::write::{notes::Loose, transaction::Tombstone};
use crate::model::{Actor, Millis, Result, Scope, ScopeId, StoreRef, index, text::quoted};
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
    /// The position of the last row that both journals have.
    last_shared: i64,
    /// Whether a journal has dropped rows that may be from after that, so that those keys are not all.
    is_incomplete: bool,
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
            let fork = merge.fork(scope.id).await?;
            let Some(install) = scope.install else { continue };
            if !fork.theirs.is_empty() {
                merge
                    .done
                    .left_behind
                    .push(format!("deletions in namespaces that install {install} has emptied"));
            }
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
            let mut locked = self.lock().await?;
            locked.raise_floor(store, scope.floor).await?;
            locked.commit_and_give_way().await?;
        }
        if merge.source.committed_import(self.tenant).await?.is_some() {
            merge.done.left_behind.push("the rest of an import".to_owned());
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
            let difference = Difference::between(&JOURNAL, theirs, &ours);
            if let Some(&Cell::Int(position)) =
                difference.same.last().and_then(|it| JOURNAL.cell(it, "position"))
            {
                fork.last_shared = position;
            }
            for row in difference.wanted {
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
        let (mut fork, mut here) = (self.fork(namespace.id).await?, self.mirror.reader().await?);
        let ours = here.scope(store.tenant, namespace.id).await?.unwrap_or_default();
        let marks = [
            here.trim_mark(store.tenant, &ours).await?,
            self.source.trim_mark(store.tenant, namespace).await?,
        ];
        drop(here);
        fork.is_incomplete = self.is_complete
            && marks[0] != marks[1]
            && marks.iter().any(|it| it.0 > fork.last_shared);
        // The journals miss what they have dropped, and what has not arrived.
        let mut unseen = fork.theirs.clone();
        for table in [&RECORDS, &TOMBSTONES] {
            let mut next = Some(table.start());
            while next.is_some() {
                let (theirs, ours) =
                    self.mirror.read_piece(self.source, (namespace.id, table), &mut next).await?;
                let Difference { wanted, unwanted, .. } = Difference::between(table, theirs, &ours);
                // A record that only we have may have been deleted there so long ago that it is hashed.
                let only_ours =
                    unwanted.iter().filter(|_| self.is_complete && table.name == RECORDS.name);
                let keys: Vec<_> =
                    wanted.iter().chain(only_ours).filter_map(|row| table.key_text(row)).collect();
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
        if keys.is_empty() || namespace.is_own() {
            return self.jobs(store, namespace.id, fork, keys).await;
        }
        for loose in self.records(store, namespace, fork, keys, self.is_complete).await? {
            self.copy_file(store.scope, &loose).await?;
            self.records(store, namespace, fork, &[&loose.key], false).await?;
        }
        Ok(())
    }

    /// If it `may_ask`, it gives the files whose chunks must be copied before their keys can be carried over.
    async fn records(
        &mut self,
        store: StoreRef,
        namespace: &Scope,
        fork: &Fork,
        keys: &[&str],
        may_ask: bool,
    ) -> Result<Vec<Loose>> {
        let (id, name) = (namespace.id, namespace.name.as_deref().unwrap_or_default());
        let mut wanted = Wanted::default();
        keys.iter().for_each(|key| wanted.add(store.scope, id, key, true));
        let mut theirs = self.source.load_ledger(store.tenant, &wanted).await?;
        theirs.expire();
        for file in keys.iter().filter_map(|key| file_in(theirs.slot(id, key))) {
            wanted.add_note(store.scope, file.note_key());
        }
        let mut asked = Vec::new();
        let mut locked = self.mirror.lock().await?;
        locked.add_namespaces(store, &[name]).await?;
        let mut draft = locked.load(wanted).await?;
        for &key in keys {
            let (ours, their) = (draft.ledger.slot(id, key), theirs.slot(id, key));
            let content = |it: &Slot| it.record.clone().map(|it| (it.receipt, it.content));
            let is_same = content(ours) == content(their);
            let revision = their.last_revision().unwrap_or(their.hashed_revision);
            let is_ahead = revision > 0
                && (revision, their.record.is_none())
                    > (draft.ledger.last_revision(id, key), ours.record.is_none());
            let is_ours =
                fork.ours.contains(key) || fork.is_incomplete && ours.last_revision().is_some();
            let is_theirs = is_ahead || fork.theirs.contains(key) || fork.is_incomplete;
            let is_masked = !ours.holds.is_empty() || !their.holds.is_empty();
            let is_due = is_ahead && !is_ours && !is_masked;
            let is_here =
                |file| self.is_complete && !may_ask && draft.ledger.is_uploading(store.scope, file);
            let lacking = file_in(their).filter(|file| !is_here(*file));
            if let Some(file) = lacking.filter(|_| is_due && may_ask) {
                asked.push(Loose { file, namespace: id, key: key.into(), is_uploading: true });
            } else if is_due
                && lacking.is_none()
                && carry_over(
                    &mut locked,
                    &mut draft.ledger,
                    (id, key),
                    (their, revision),
                    (if their.record.is_some() { "put" } else { "delete" }, self.actor),
                )
                .await?
            {
                self.done.carried_over += u64::from(!is_same);
            } else if is_theirs && !is_same && (self.is_complete || revision > 0) {
                let (key, install) = (quoted(key), store.install);
                let line = format!("a write to the key {key} in {name} of install {install}");
                self.done.left_behind.push(line);
            }
        }
        locked.save(draft).await?;
        locked.commit_and_give_way().await.map(|()| asked)
    }

    /// Copies a file's chunks under an upload's note, so that they are swept unless a record takes them.
    async fn copy_file(&mut self, store: ScopeId, loose: &Loose) -> Result<()> {
        let mut locked = self.mirror.lock().await?;
        let mut draft = locked.load(Wanted::for_store(store)).await?;
        draft.ledger.lease_upload(store, loose);
        locked.save(draft).await?;
        locked.commit_and_give_way().await?;
        self.mirror.follow_file(self.source, store, loose.file.id).await
    }
}

fn file_in(slot: &Slot) -> Option<FileRef> {
    slot.record.as_ref()?.content.as_ref()?.file()
}

/// A journal row's action, unless that is only bookkeeping.
fn action(row: &Cells) -> Option<&str> {
    match JOURNAL.cell(row, "action") {
        Some(Cell::Text(action)) if !BOOKKEEPING.contains(&&**action) => Some(action),
        _ => None,
    }
}

/// Gives a key the other copy's record or tombstone. False if another key has one of its unique values.
async fn carry_over(
    locked: &mut Locked,
    ledger: &mut Ledger,
    (namespace, key): (ScopeId, &str),
    (from, revision): (&Slot, u64),
    (action, actor): (&'static str, &Actor),
) -> Result<bool> {
    let Some(record) = &from.record else {
        let removed_at = from.tombstone.as_ref().map_or(ledger.now, |it| it.removed_at);
        ledger.remove(
            namespace,
            key,
            Tombstone { revision, removed_at, held: None },
            action,
            actor,
        );
        return Ok(true);
    };
    let indexes = || ledger.scopes.get(&namespace).into_iter().flat_map(Scope::ready_indexes);
    let value = record.content.as_ref().map_or("null", |it| &it.value);
    let entries = index::entries(indexes(), value)?;
    let claims =
        BTreeSet::from_iter(index::entries(indexes().filter(|it| it.declared.unique), value)?);
    if !claims.is_empty() && locked.holders(claims).await?.iter().any(|(_, holder)| holder != key) {
        return Ok(false);
    }
    ledger.write(namespace, key, (record.clone(), entries), action, actor);
    Ok(true)
}
