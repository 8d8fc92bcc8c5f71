//! Erasing dropped indexes and abandoned builds in pieces, so that writers go on meanwhile.
//!
//! An index stays on its namespace's list until its last entry is gone, so an erasure that is
//! killed is finished by the sweeper.

use crate::backend::driver::{Pools, Row, params};
use crate::backend::locked::Locked;
use crate::backend::read::entries::{ENTRY_SIZE, Position};
use crate::model::index::{IndexId, IndexState};
use crate::model::{Millis, Result, ScopeId};
use uuid::Uuid;

const ENTRIES_PER_PIECE: usize = 2000;
/// A build that is older than this is taken to have been killed.
const LONGEST_BUILD_MS: i64 = 86_400_000;

/// From when on nothing will read an index again.
pub(in crate::backend) fn unused_from(state: IndexState) -> Option<Millis> {
    match state {
        IndexState::Ready => None,
        IndexState::Building { since } => Some(since.plus(LONGEST_BUILD_MS)),
        IndexState::Dropped | IndexState::Abandoned => Some(Millis::default()),
    }
}

fn is_unused(state: IndexState, now: Millis) -> bool {
    unused_from(state).is_some_and(|it| it <= now)
}

impl Pools {
    /// Erases the tenant's indexes that nothing will read again.
    pub async fn erase_unused_indexes(&self, tenant: Uuid) -> Result<()> {
        let mut reader = self.reader().await?;
        let (now, namespaces) = (reader.now().await?, reader.indexed_namespaces(tenant).await?);
        drop(reader);
        for namespace in namespaces {
            for index in namespace.indexes.iter().filter(|it| is_unused(it.state, now)) {
                let mut next = Some(Position::default());
                while let Some(after) = next {
                    let mut locked = self.lock(tenant).await?;
                    next = locked.erase_entries(namespace.id, index.id, now, after).await?;
                    locked.commit_and_give_way().await?;
                }
            }
        }
        Ok(())
    }
}

impl Locked {
    /// Erases a piece of an index, if that is still unused, and gives where to go on.
    async fn erase_entries(
        &mut self,
        namespace: ScopeId,
        id: IndexId,
        now: Millis,
        after: Position,
    ) -> Result<Option<Position>> {
        let tenant = self.tenant;
        let namespace = self.scope(tenant, namespace).await?.unwrap_or_default();
        let mut listed = namespace.indexes.to_vec();
        let Some(index) = listed.iter_mut().find(|it| it.id == id && is_unused(it.state, now))
        else {
            return Ok(None);
        };
        self.bypass_journal().await?;
        let (bytes, mut next) = self.delete_entries(id, after).await?;
        if next.is_none()
            && index.declared.is_total()
            && self.erase_groups(namespace.parent.unwrap_or_default(), id).await?
        {
            next = Some(Position::default());
        }
        if index.state.is_counted() {
            self.add_bytes(&namespace, -bytes).await?;
        } else {
            // In case its builder is alive after all.
            index.state = IndexState::Abandoned;
        }
        listed.retain(|it| it.id != id || next.is_some());
        self.set_indexes(&namespace, &listed).await.map(|()| next)
    }

    /// Deletes the next entries of an index. Gives their bytes, and the last one if more may follow.
    async fn delete_entries(
        &mut self,
        index: IndexId,
        (entry, key): Position,
    ) -> Result<(i64, Option<Position>)> {
        let piece = format!(
            "FROM alga.entries WHERE tenant_id = $1 AND index_id = $2 AND (entry, key) > ($3, $4) \
             AND entry IS NOT NULL ORDER BY entry, key LIMIT {ENTRIES_PER_PIECE}"
        );
        let chosen = match self.is_postgres() {
            true => format!("tenant_id = $1 AND ctid = ANY (ARRAY (SELECT ctid {piece}))"),
            false => format!(
                "(scope_id, tenant_id, key, index_id, element) IN (SELECT scope_id, tenant_id, key, index_id, element {piece})"
            ),
        };
        let sql = format!(
            "DELETE FROM alga.entries WHERE {chosen} RETURNING entry, key, CAST({ENTRY_SIZE} AS bigint) AS size"
        );
        let read =
            |row: &mut Row| Ok((row.get::<i64>("size")?, (row.get("entry")?, row.get("key")?)));
        let params = params![self.tenant, index, &entry, &key];
        let deleted = self.all(&sql, &params, read).await?;
        let (bytes, is_full) =
            (deleted.iter().map(|(size, _)| size).sum(), deleted.len() == ENTRIES_PER_PIECE);
        Ok((bytes, deleted.into_iter().map(|(_, position)| position).max().filter(|_| is_full)))
    }
}
