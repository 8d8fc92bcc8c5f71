//! The tenant, its stores and their namespaces form a tree of scopes, which holds usage and limits.

use super::history::History;
use crate::model::Millis;
use crate::model::index::{IndexId, StoredIndex};
use crate::model::values::names::is_own;
use crate::model::{Placement, ScopeId, limits::REMEMBERED_KEYS};
use std::sync::Arc;
use uuid::Uuid;

/// A store forgets removed keys this far below their bound, since that is done after the write that
/// calls for it, and this many more at once, so that it is seldom done.
const FORGETTING_MARGIN: i64 = 500;

/// The counters and limits of a tenant, a store or a namespace.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    pub id: ScopeId,
    pub parent: Option<ScopeId>,
    /// Set for a namespace.
    pub name: Option<String>,
    /// Set for a store: the one install that may write to it.
    pub install: Option<Uuid>,
    /// For a store, the edition of that install. Absent until the install first changes.
    pub edition: Option<Uuid>,
    /// For the tenant, a random number that every change to any of its rows replaces. For a
    /// namespace, one that is replaced when an index becomes ready or is dropped.
    pub version: i64,
    /// For the tenant, whether it lives in this database.
    pub placement: Placement,
    pub keys: i64,
    pub bytes: i64,
    /// How many removed keys are remembered.
    pub tombstones: i64,
    /// For a store, how many of those are remembered under a hash.
    pub hashed: i64,
    /// For a store, the highest revision that it has forgotten. New keys start above it.
    pub floor: u64,
    /// Keys for each namespace. The nearest scope that sets it decides.
    pub max_keys: Option<i64>,
    pub max_bytes: Option<i64>,
    pub max_journal_rows: Option<i64>,
    /// The newest journal position given out. A store numbers the rows of its namespaces, and the
    /// namespace of jobs notes that of its own last row.
    pub head: i64,
    /// How many of a store's positions operators have taken. Those are outside the journal's bound.
    pub exempt: i64,
    /// For a namespace, the position up to which journal rows may be gone. For a store, how many
    /// rows its bound has pushed out.
    pub trimmed: i64,
    /// For the namespace of jobs, a time before which no host need look at it.
    pub wake_at: Option<Millis>,
    pub history: History,
    /// Whether any key of this namespace is masked.
    pub has_masks: bool,
    /// For a namespace, every index that may have entries.
    pub indexes: Arc<[StoredIndex]>,
}

impl Scope {
    /// If a store's history is past its bound, how many bytes of it to drop.
    pub fn history_excess(&self, now: Millis) -> Option<i64> {
        // A revert must not push out what it has yet to read. It replaces each record at most once.
        let spare =
            if now < self.history.reverting_until { self.max_bytes.unwrap_or(0) } else { 0 };
        let bound = self.history.bound().saturating_add(spare);
        // A little more than is due goes, so that the next writes need not trim again.
        (self.install.is_some() && self.history.bytes > bound)
            .then(|| self.history.bytes - bound + bound / 100)
    }

    pub fn is_own(&self) -> bool {
        self.name.as_deref().is_some_and(is_own)
    }

    pub fn ready_indexes(&self) -> impl Iterator<Item = &StoredIndex> {
        self.indexes.iter().filter(|index| index.is_ready())
    }

    pub fn has_ready_indexes(&self) -> bool {
        self.ready_indexes().next().is_some()
    }

    pub fn index(&self, id: IndexId) -> Option<&StoredIndex> {
        self.indexes.iter().find(|index| index.id == id)
    }

    /// If a store remembers too many removed keys, how many of them to forget.
    pub fn due_forgetting(&self) -> Option<i64> {
        let excess = self.tombstones - self.hashed - (REMEMBERED_KEYS - FORGETTING_MARGIN);
        (self.install.is_some() && excess > 0).then_some(excess + FORGETTING_MARGIN)
    }

    /// If a store's journal is past its bound, what `trimmed` should become; it grows by `most` at most.
    pub fn due_trim(&self, most: i64) -> Option<i64> {
        let (counted, bound) = (self.head - self.exempt, self.max_journal_rows?);
        // A little more than is due goes, so that the next writes need not trim again.
        (counted - self.trimmed > bound)
            .then(|| (counted - bound + bound / 100).min(self.trimmed + most))
    }
}
