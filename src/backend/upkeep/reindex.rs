//! Making the entries of an index agree with the records, a piece at a time.

use crate::backend::driver::{Connection, Param, Row, params};
use crate::backend::locked::{Locked, random_id};
use crate::backend::write::Wanted;
use crate::model::index::{self, Entry, Index, IndexState, StoredIndex};
use crate::model::{Result, Scope, ScopeId};
use std::collections::BTreeSet;
use uuid::Uuid;

/// The tenant's writers wait for a piece, and its values are all in memory.
pub const KEYS_PER_PIECE: usize = 250;

/// What came of indexing some keys.
#[derive(Default)]
pub struct Reindexed {
    /// The bytes by which the indexes grew.
    pub growth: i64,
    /// The keys' entries in those of the indexes that are unique.
    pub claims: BTreeSet<Entry>,
    /// The keys that are left out of an index because it cannot hold their values, each with why.
    pub unfit: Vec<(String, crate::model::Error)>,
}

/// An index that has no entries yet.
pub fn new_index(declared: &Index, state: IndexState) -> StoredIndex {
    StoredIndex { id: random_id(), state, declared: declared.clone() }
}

impl Connection {
    /// The next piece of a namespace's keys that have a record or an entry.
    pub async fn keys_after(
        &mut self,
        tenant: Uuid,
        namespace: ScopeId,
        after: &str,
    ) -> Result<Vec<String>> {
        let (own, first) = (
            "WHERE tenant_id = $1 AND scope_id = $2 AND key > $3",
            format!("ORDER BY key LIMIT {KEYS_PER_PIECE}"),
        );
        let (sql, mut params) = (
            format!("SELECT key FROM alga.records {own} {first}"),
            Vec::from(params![tenant, namespace, after]),
        );
        let records = self.all(&sql, &params, Row::only::<String>).await?;
        // Without an end, Postgres may read all that follows in order to find the distinct keys.
        let end = records.get(KEYS_PER_PIECE - 1);
        params.extend(end.map(Param::from));
        let sql = format!(
            "SELECT DISTINCT key FROM alga.entries {own} {} {first}",
            end.map_or("", |_| "AND key <= $4")
        );
        let entries = self.all(&sql, &params, Row::only::<String>).await?;
        let keys = BTreeSet::from_iter(records.into_iter().chain(entries));
        Ok(keys.into_iter().take(KEYS_PER_PIECE).collect())
    }
}

impl Locked {
    /// Gives each key the entries that its record has in these indexes, and takes away those that
    /// belong to no index.
    pub async fn reindex(
        &mut self,
        namespace: &Scope,
        indexes: &[StoredIndex],
        keys: &[String],
    ) -> Result<Reindexed> {
        let (mut wanted, mut done) = (Wanted::default(), Reindexed::default());
        for key in keys {
            wanted.add(namespace.parent.unwrap_or_default(), namespace.id, key, true);
        }
        let mut draft = self.load(wanted).await?;
        let ledger = &mut draft.ledger;
        let listed = ledger.scopes.get(&namespace.id).cloned().unwrap_or_default();
        for key in keys {
            let slot = ledger.slot_mut(namespace.id, key);
            slot.entries.retain(|entry| listed.index(entry.index).is_some());
            let content = slot.record.as_mut().and_then(|record| record.content.take());
            for index in indexes {
                let entries = content.as_ref().map(|it| index::entries([index], &it.value));
                let entries = entries.transpose().unwrap_or_else(|why| {
                    done.unfit.push((key.clone(), why));
                    None
                });
                let entries = entries.unwrap_or_default();
                done.claims.extend(entries.iter().filter(|_| index.declared.unique).cloned());
                done.growth += ledger.set_entries(namespace.id, key, index.id, entries);
            }
        }
        self.save(draft).await.map(|()| done)
    }
}
