//! Notes: the records that the host files under a store itself, for totals and for loose files.
//!
//! They are loaded, saved, moved and erased like any record. But they count toward no quota, and the
//! journal has them only while a move needs that.

use super::ledger::{Ledger, Stored};
use super::transaction::Transaction;
use crate::model::file::FileRef;
use crate::model::index::{Entry, IndexState, total::Tally};
use crate::model::{
    Actor, ActorKind, Content, Error, Metadata, Millis, Placement, Receipt, Result, ScopeId,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

/// For so long after a file is replaced or deleted, those who are reading it can go on.
const READING_GRACE_MS: i64 = 60_000;
/// After this long without a renewal, an upload is taken to have been killed. That leaves the longest
/// job the whole of its time between two writes.
const UPLOAD_LEASE_MS: i64 = 1_200_000;

/// The note on a file that may belong to no record. Once it has expired, the chunks go unless one has them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Loose {
    pub file: FileRef,
    pub namespace: ScopeId,
    pub key: String,
    /// Only while this is set can the file still be committed.
    pub is_uploading: bool,
}

impl Ledger {
    /// The note must have been loaded.
    fn note(&self, store: ScopeId, key: &str) -> Option<&str> {
        Some(&self.slot(store, key).record.as_ref()?.content.as_ref()?.value)
    }

    /// Writes or removes a note, which need not have been loaded.
    fn set_note(
        &mut self,
        store: ScopeId,
        key: &str,
        value: Option<String>,
        expires_at: Option<Millis>,
    ) {
        let receipt =
            Receipt { revision: 1, expires_at, created_at: self.now, updated_at: self.now };
        let slot = self.slot_mut(store, key);
        (slot.changed, slot.had_record) = (true, true);
        slot.record = value.map(|value| Stored {
            receipt,
            size: value.len() as i64,
            content: Some(Content { value, metadata: Metadata::default() }),
        });
        if self.placement() == Placement::Followed {
            self.log((store, key), 1, None, "bookkeeping", &Actor::new(ActorKind::System, "host"));
        }
    }

    /// Adds an entry to its group, or with a `sign` of -1 takes it away, if it is of a total that is in use.
    pub fn tally(&mut self, namespace: ScopeId, entry: &Entry, sign: i8) {
        let total = self.index(namespace, entry.index).filter(|it| it.declared.is_total());
        let total =
            total.filter(|it| matches!(it.state, IndexState::Ready | IndexState::Building { .. }));
        if let Some((key, addends)) = total.map(|it| Tally::of_entry(it, entry)) {
            self.tallies.entry((self.lineage(namespace)[1], key)).or_default().add(&addends, sign);
        }
    }

    /// Follows a change to a key's masks. Totals leave masked records out, and what a mask has preserved ends with it.
    pub fn change_masking(&mut self, namespace: ScopeId, key: &str, is_masked: bool) {
        let slot = self.slot(namespace, key);
        if slot.holds.is_empty() != is_masked {
            return;
        }
        let (entries, held) =
            (slot.entries.clone(), slot.tombstone.as_ref().and_then(|it| it.held.clone()));
        entries.iter().for_each(|it| self.tally(namespace, it, if is_masked { -1 } else { 1 }));
        held.iter().for_each(|(value, _)| self.release_file(namespace, key, value));
    }

    /// Writes what has been tallied. The notes of those groups must have been loaded.
    pub fn settle_tallies(&mut self) {
        for ((store, key), change) in std::mem::take(&mut self.tallies) {
            let mut tally = self.note(store, &key).map(Tally::parse).unwrap_or_default();
            tally.add(&change, 1);
            if !change.is_zero() {
                self.set_note(store, &key, (!tally.is_zero()).then(|| tally.to_string()), None);
            }
        }
    }

    pub fn loose(&self, store: ScopeId, key: &str) -> Option<Loose> {
        serde_json::from_str(self.note(store, key)?).ok()
    }

    pub fn set_loose(&mut self, store: ScopeId, loose: &Loose, until: Millis) {
        self.set_note(store, &loose.file.note_key(), Some(json!(loose).to_string()), Some(until));
    }

    pub fn lease_upload(&mut self, store: ScopeId, loose: &Loose) {
        self.set_loose(store, loose, self.now.plus(UPLOAD_LEASE_MS));
    }

    pub fn is_uploading(&self, store: ScopeId, file: FileRef) -> bool {
        self.loose(store, &file.note_key()).is_some_and(|it| it.is_uploading)
    }

    pub fn clear_loose(&mut self, store: ScopeId, file: FileRef) {
        self.set_note(store, &file.note_key(), None, None);
    }

    /// Notes that a value is no longer stored, if it stands for a file.
    pub fn release_file(&mut self, namespace: ScopeId, key: &str, stored: &str) {
        if let Some(file) = FileRef::of(stored) {
            let loose = Loose { file, namespace, key: key.to_owned(), is_uploading: false };
            self.set_loose(self.lineage(namespace)[1], &loose, self.now.plus(READING_GRACE_MS));
        }
    }

    /// Refuses to commit a file whose chunks are being erased, or have been.
    pub(super) fn check_uploads(&self, transaction: &Transaction) -> Result<()> {
        transaction
            .mutations
            .iter()
            .filter_map(|it| it.upload())
            .all(|file| self.is_uploading(transaction.store.scope, file))
            .then_some(())
            .ok_or_else(upload_given_up)
    }
}

pub fn upload_given_up() -> Error {
    Error::internal(
        "the upload has been given up, since it paused for too long or its tenant has moved",
    )
    .hint("send the file again")
}
