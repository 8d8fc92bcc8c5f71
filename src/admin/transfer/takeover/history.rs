//! Tells the keys that have been written here from those that only takeovers have written.
//!
//! Revisions cannot, since both sides count on from the same one. The journal can, as far as it
//! goes back; beyond that, whatever may have been written here is taken to have been.

use super::{Counts, Outcome};
use crate::admin::transfer::apply::Audit;
use crate::backend::{Connection, PastAction};
use crate::model::write::ledger::Slot;
use crate::model::{Actor, Error, ErrorCode, Millis, Receipt, Result, ScopeId, StoreRef};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

const ACTION: &str = "takeover";

/// What a takeover leaves in its audit row for the next one. This is a stored format.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Memo {
    /// The last point up to which only takeovers had written, if that is before this row.
    shared_since: Option<Point>,
    /// No row that was created after this has been read.
    newest_row: Option<Millis>,
}

/// A position in the store's journal, with its time.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Point {
    position: i64,
    at: Millis,
}

pub(crate) async fn last_takeover(
    connection: &mut Connection,
    store: StoreRef,
) -> Result<Option<PastAction<Memo>>> {
    connection.last_action(store, ACTION).await
}

/// What the journal says has been written here since only takeovers wrote to the store.
pub struct History {
    /// Whether an earlier takeover read the rows of this same install id.
    pub is_repeat: bool,
    /// Up to here only takeovers had written.
    since: Point,
    /// When each key was last written here, by a hash of the key. The journal's bound is this
    /// one's too, and a collision only leaves a record as it is.
    written: HashMap<u64, Millis>,
    hasher: RandomState,
    /// The namespaces whose journal no longer goes back to `since`.
    forgotten: HashSet<ScopeId>,
    /// The position up to which the journal has been read.
    read_to: i64,
    newest_row_before: Option<Millis>,
    newest_row: Option<Millis>,
}

impl History {
    pub(crate) async fn read(connection: &mut Connection, store: StoreRef) -> Result<Self> {
        let last = last_takeover(connection, store).await?;
        let since = last
            .as_ref()
            .map(|it| it.detail.shared_since.unwrap_or(Point { position: it.position, at: it.at }));
        let newest_row = last.as_ref().and_then(|it| it.detail.newest_row);
        let mut history = Self {
            is_repeat: last.is_some_and(|it| it.install == Some(store.install)),
            since: since.unwrap_or_default(),
            written: HashMap::new(),
            hasher: RandomState::new(),
            forgotten: HashSet::new(),
            read_to: since.unwrap_or_default().position,
            newest_row_before: newest_row,
            newest_row,
        };
        history.catch_up(connection, store).await.map(|()| history)
    }

    /// Reads what has been written since. It is whole for as long as the tenant's lock is held.
    pub(crate) async fn catch_up(
        &mut self,
        connection: &mut Connection,
        store: StoreRef,
    ) -> Result<()> {
        let head = connection.scope(store.tenant, store.scope).await?.unwrap_or_default().head;
        if head == self.read_to {
            return Ok(());
        }
        for namespace in connection.namespaces(store.tenant, store.scope).await? {
            let mut after = self.read_to;
            while let writes @ [.., last] =
                &connection.own_writes(store.tenant, namespace.id, after).await?[..]
            {
                for write in writes {
                    self.written.insert(self.hash(namespace.id, &write.key), write.at);
                }
                after = last.position;
            }
        }
        // Afterwards, since without the lock the journal may be trimmed while it is read.
        let namespaces = connection.namespaces(store.tenant, store.scope).await?;
        self.forgotten
            .extend(namespaces.iter().filter(|it| it.trimmed > self.read_to).map(|it| it.id));
        self.read_to = head;
        Ok(())
    }

    fn hash(&self, namespace: ScopeId, key: &str) -> u64 {
        self.hasher.hash_one((namespace, key))
    }

    fn is_shared(&self) -> bool {
        !self.written.is_empty() || !self.forgotten.is_empty()
    }

    /// When a key was last written here, if it was or may have been. `here` is its record's receipt.
    pub(crate) fn written_at(
        &self,
        namespace: ScopeId,
        key: &str,
        here: Option<Receipt>,
    ) -> Option<Millis> {
        let unaccounted = here
            .map(|it| it.updated_at)
            .filter(|at| self.forgotten.contains(&namespace) && *at >= self.since.at);
        self.written.get(&self.hash(namespace, key)).copied().or(unaccounted)
    }

    /// Why a row must not replace what its key has here, if it must not.
    pub(crate) fn objection(
        &self,
        (namespace, key): (ScopeId, &str),
        slot: &Slot,
        row: &Receipt,
    ) -> Option<Outcome> {
        let here = slot.record.as_ref().map(|it| it.receipt);
        if let Some(at) = self.written_at(namespace, key, here) {
            let done = if here.is_some() { "written" } else { "deleted" };
            return Some(match here {
                _ if row.updated_at > at => {
                    let why = format!("it was {done} here, and written at the source after that");
                    let error = Error::new(ErrorCode::RevisionMismatch, why);
                    Outcome::Refused(error.hint("write or delete it here to settle which stands"))
                }
                Some(_) => Outcome::Kept("it has been written here since"),
                None => Outcome::Kept("it has been deleted here since"),
            });
        }
        let is_ahead = |revision, at| revision >= row.revision && at > row.updated_at;
        let why = match (here, &slot.tombstone) {
            (Some(here), _) if is_ahead(here.revision, here.updated_at) => {
                "an earlier takeover brought a later version"
            }
            (Some(_), _) => return None,
            // An import brings removed keys without a word in the journal.
            (None, Some(gone)) if self.is_shared() && is_ahead(gone.revision, gone.removed_at) => {
                "it has been deleted here since"
            }
            (None, _)
                if self.forgotten.contains(&namespace)
                    && Some(row.created_at) <= self.newest_row_before =>
            {
                "it may have been deleted here, longer ago than the journal goes back"
            }
            (None, _) => return None,
        };
        Some(Outcome::Kept(why))
    }

    pub(crate) fn note_read(&mut self, row: &Receipt) {
        self.newest_row = self.newest_row.max(Some(row.created_at));
    }

    /// This takeover's audit row.
    pub(crate) fn audit(&self, actor: Actor, counts: Counts) -> Audit {
        let detail = |is_shared: bool| {
            let shared_since = is_shared.then_some(self.since);
            let mut detail = json!(Memo { shared_since, newest_row: self.newest_row });
            detail["rows"] = json!(counts);
            detail
        };
        let (detail, detail_if_written) = (detail(self.is_shared()), Some(detail(true)));
        Audit { actor, action: ACTION.into(), detail, detail_if_written }
    }
}
