//! Applies a committed import through the write path, a piece at a time, while writers go on.
//!
//! It can no longer fail, and it undoes nobody's change. So a staged record gives way if its key has
//! been written or masked since, or another record has taken one of its unique values.

use super::change::{AFTER_CHANGES, Change, from_text, staged_key};
use super::job::{PIECE_BYTES, PIECE_RECORDS};
use super::lines::{transaction, writable};
use crate::admin::Admin;
use crate::backend::{Connection, ImportPhase, ImportRow, Locked, OperatorAction};
use crate::model::index::{self, Entry};
use crate::model::write::ledger::{Ledger, Slot};
use crate::model::write::plan::plan;
use crate::model::write::transaction::{Mode, Mutation, Transaction};
use crate::model::{Actor, ErrorCode, Key, Millis, Result, ScopeId, StoreRef};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::{collections::BTreeSet, time::Instant};

/// All that a process needs, besides the staged changes, to go on with an import. This is stored.
#[derive(Serialize, Deserialize)]
pub struct Progress {
    /// Whom the journal names for the records.
    pub writer: Actor,
    /// Set by the commit.
    pub audit: Option<Audit>,
    /// What the store's floor is to rise to, after the records, which keep lower revisions.
    pub floor: u64,
    /// The bytes of the largest staged change.
    pub largest: usize,
    /// The journal's position up to which other writers' keys have been unstaged, and when that was.
    seen: (i64, Millis),
    /// Set if the journal was trimmed before it was read. Since then only a key's times tell of writes.
    blind_since: Option<Millis>,
    /// The last staged key that has been applied.
    applied: String,
}

/// The journal row that follows an import's records.
#[derive(Serialize, Deserialize)]
pub struct Audit {
    pub actor: Actor,
    pub action: String,
    pub detail: Value,
    /// Replaces `detail` if anybody else writes to the store after the commit.
    pub detail_if_written: Option<Value>,
}

impl Progress {
    pub(crate) fn new(writer: Actor, head: i64, now: Millis) -> Self {
        let (seen, applied) = ((head, now), String::new());
        Self { writer, audit: None, floor: 0, largest: 1, seen, blind_since: None, applied }
    }

    /// Unstages the next keys that others have written, and says whether those were the last.
    pub(crate) async fn follow_journal(
        &mut self,
        locked: &mut Locked,
        import: i64,
        StoreRef { tenant, scope: store, .. }: StoreRef,
        superseded: &mut Vec<Change>,
    ) -> Result<bool> {
        let ((seen, seen_at), mut keys) = (self.seen, Vec::new());
        let head = locked.scope(tenant, store).await?.unwrap_or_default().head;
        let until = head.min(seen + Connection::WRITES_PER_PAGE);
        if head > seen {
            for namespace in locked.namespaces(tenant, store).await? {
                if namespace.trimmed > seen {
                    self.blind_since.get_or_insert(seen_at);
                }
                let writes = locked.own_writes(tenant, namespace.id, seen).await?.into_iter();
                let writes = writes.filter(|it| it.position <= until);
                keys.extend(writes.map(|it| staged_key(namespace.id, &it.key)));
            }
        }
        if let Some(audit) = &mut self.audit
            && (!keys.is_empty() || self.blind_since.is_some())
            && let Some(detail) = audit.detail_if_written.take()
        {
            audit.detail = detail;
        }
        for text in locked.unstage(import, &keys).await? {
            superseded.push(from_text(&text)?);
        }
        self.seen = (until, if until == head { locked.now().await? } else { seen_at });
        Ok(until == head)
    }

    fn may_have_missed(&self, slot: &Slot) -> bool {
        let written = slot.record.as_ref().map(|it| it.receipt.updated_at);
        let changed = written.or(slot.tombstone.as_ref().map(|it| it.removed_at));
        self.blind_since.is_some_and(|since| changed >= Some(since))
    }
}

impl Admin {
    /// Applies the next piece, and gives the changes that have given way.
    pub(super) async fn apply_piece(
        &self,
        locked: &mut Locked,
        import: &ImportRow,
    ) -> Result<Vec<Change>> {
        let (mut progress, mut superseded) = (from_text::<Progress>(&import.progress)?, Vec::new());
        let owner = locked.scope(import.tenant, import.store).await?.and_then(|it| it.install);
        let (install, _) = self.load(locked, owner.unwrap_or_default()).await?;
        let (store, everything) = (install.row.store, install.grants.unrestricted());
        if progress.follow_journal(locked, import.id, store, &mut superseded).await? {
            let most = (PIECE_BYTES / progress.largest).clamp(1, PIECE_RECORDS);
            let piece =
                locked.take_staged(import.id, (&progress.applied, AFTER_CHANGES), most).await?;
            let (mut changes, mut group) = (Vec::new(), Vec::new());
            for text in piece.values() {
                let change: Change = from_text(text)?;
                let (space, key) =
                    (writable(&everything, &change.namespace)?, Key::new(change.key.clone())?);
                group.push(transaction(
                    &progress.writer,
                    space,
                    key,
                    change.action()?,
                    Mode::Import,
                ));
                changes.push(change);
            }
            // An empty namespace may have been closed since the commit opened it.
            let names = BTreeSet::from_iter(changes.iter().map(|it| it.namespace.as_str()));
            locked.add_namespaces(store, &Vec::from_iter(names)).await?;
            let written = write(locked, import.id, &progress, &group).await?;
            superseded.extend(changes.into_iter().zip(written).filter(|it| !it.1).map(|it| it.0));
            if piece.len() < most {
                return finish(locked, import.id, store, progress).await.map(|()| superseded);
            }
            progress.applied = piece.into_keys().next_back().unwrap_or_default();
            progress.seen.0 =
                locked.scope(store.tenant, store.scope).await?.unwrap_or_default().head;
        }
        // A move does not carry what is staged, so it must not switch yet.
        locked.bypass_journal().await?;
        locked.commit_import(import.id, &json!(progress).to_string()).await.map(|()| superseded)
    }
}

/// Writes what need not give way, and says of each whether it was written.
async fn write(
    locked: &mut Locked,
    import: i64,
    progress: &Progress,
    group: &[Transaction],
) -> Result<Vec<bool>> {
    let mut draft = locked.load_with_rivals(group).await?;
    let ledger = &mut draft.ledger;
    let holders = ledger.holders.values().flatten().map(|(scope, key)| staged_key(*scope, key));
    let mut to_come = locked.staged(import, &Vec::from_iter(holders)).await?;
    let staged_key_of =
        |it: &Transaction| staged_key(it.mutations[0].space.scope, &it.mutations[0].key);
    to_come.extend(group.iter().map(|it| (staged_key_of(it), String::new())));
    let mut written = Vec::new();
    for transaction in group {
        let mutation @ Mutation { space, key, .. } = &transaction.mutations[0];
        to_come.remove(&staged_key_of(transaction));
        let rivals = rivals(ledger, mutation);
        let will_give_up = |(key, _): &(String, Entry)| {
            let slot = ledger.slot(space.scope, key);
            to_come.contains_key(&staged_key(space.scope, key))
                && slot.holds.is_empty()
                && !progress.may_have_missed(slot)
        };
        let is_free = rivals.iter().all(will_give_up)
            && !progress.may_have_missed(ledger.slot(space.scope, key));
        // Only patches heed the deadline.
        let is_written = is_free
            && match plan(ledger, transaction, Instant::now()).await.map_err(|it| it.into_first()) {
                Err(error) if error.code() == ErrorCode::InternalError => return Err(error),
                verdict => verdict.is_ok(),
            };
        // Records may swap values across pieces. The rival gives its up now, so that it cannot be
        // written with that value again before its own turn.
        for (key, entry) in rivals.iter().filter(|_| is_written) {
            let mut left = ledger.slot(space.scope, key).entries.clone();
            left.retain(|it| it.index == entry.index && it != entry);
            ledger.set_entries(space.scope, key, entry.index, left);
        }
        written.push(is_written);
    }
    locked.save_rows(&mut draft).await.map(|()| written)
}

async fn finish(
    locked: &mut Locked,
    import: i64,
    store: StoreRef,
    progress: Progress,
) -> Result<()> {
    locked.raise_floor(store, progress.floor).await?;
    if let Some(Audit { actor, action, detail, .. }) = progress.audit {
        locked.journal(&actor, OperatorAction::new(&action, detail).on(store)).await?;
    }
    locked.discard_import(import, ImportPhase::Committed).await.map(drop)
}

/// The entries that a mutation's value has in unique indexes.
pub(crate) fn claims(mutation: &Mutation) -> Vec<Entry> {
    let unique = mutation.space.indexes.iter().filter(|it| it.declared.unique);
    mutation.value().and_then(|value| index::entries(unique, value).ok()).unwrap_or_default()
}

/// The other keys that have an entry which a mutation claims, each with that entry.
fn rivals(ledger: &Ledger, mutation: &Mutation) -> Vec<(String, Entry)> {
    let mut rivals = Vec::new();
    for entry in claims(mutation) {
        let has_it = |(namespace, key): &&(ScopeId, String)| {
            **key != *mutation.key && ledger.slot(*namespace, key).entries.contains(&entry)
        };
        let holders = ledger.holders.get(&entry).into_iter().flatten().filter(has_it);
        rivals.extend(holders.map(|(_, key)| (key.clone(), entry.clone())));
    }
    rivals
}
