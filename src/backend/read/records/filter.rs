//! Listing by metadata. No index helps, so a call reads a bounded part of its range.

use super::{BY_KEY, ListQuery, next_key};
use crate::backend::driver::{Connection, Pools, Row, params};
use crate::model::{Readable, Record, Result, values::metadata::Filter};
use std::collections::HashMap;

/// Twice the keys that a namespace may have by default.
const MOST_RECORDS: i64 = 10_000;
/// Of the metadata that the database cannot rule out by its tags. A full page has less.
const MOST_METADATA_BYTES: usize = 1_000_000;
/// As many records as have that much metadata at the least.
const PIECE: u64 = 256;

impl Pools {
    /// The records that match, from one snapshot. If the search stops short of the end of
    /// the range, this also gives the last key that it reached.
    pub async fn list_matching(
        &self,
        space: &Readable,
        query: ListQuery,
        filter: &Filter,
    ) -> Result<(Vec<Record>, Option<String>)> {
        let mut snapshot = self.snapshot_for(space.store.tenant).await?;
        let ListQuery { values, metadata, .. } = query;
        let (mut found, stopped_at) = snapshot.search(space, query, filter).await?;
        if values && !found.is_empty() {
            snapshot.add_values(space, &mut found).await?;
        }
        snapshot.commit().await?;
        if !metadata {
            found.iter_mut().for_each(|record| record.metadata = None);
        }
        Ok((found, stopped_at))
    }
}

impl Connection {
    async fn search(
        &mut self,
        space: &Readable,
        query: ListQuery,
        filter: &Filter,
    ) -> Result<(Vec<Record>, Option<String>)> {
        let (wanted, pattern) = (query.limit as usize, filter.pattern());
        // Failing only when a masked record matches would tell what its metadata is.
        let mut query =
            ListQuery { skip_masked: true, values: false, metadata: true, limit: PIECE, ..query };
        let farthest = self.farthest_key(space, &query).await?;
        match &farthest {
            Some(key) if query.reverse => query.from.clone_from(key),
            Some(key) => query.until = next_key(key),
            None => {}
        }
        let (mut found, mut bytes) = (Vec::new(), 0);
        loop {
            let piece = self.list_tagged(space, &query, Some(&pattern)).await?;
            let is_last = (piece.len() as u64) < PIECE;
            for record in piece {
                let (key, metadata) =
                    (record.key.clone(), record.metadata.as_deref().unwrap_or("{}"));
                bytes += metadata.len();
                if filter.matches(metadata) {
                    found.push(record);
                }
                if found.len() == wanted || bytes > MOST_METADATA_BYTES {
                    return Ok((found, Some(key)));
                }
                query.start_after(&key);
                // Comparing takes the host's own time, of which other calls need their share.
                tokio::task::yield_now().await;
            }
            if is_last {
                return Ok((found, farthest));
            }
        }
    }

    /// The last key that one call may read, if the range goes that far.
    async fn farthest_key(
        &mut self,
        space: &Readable,
        query: &ListQuery,
    ) -> Result<Option<String>> {
        let sql = format!(
            "SELECT key FROM alga.records WHERE tenant_id = $1 AND scope_id = $2 \
             AND key >= $3 AND key < $4 ORDER BY key {} LIMIT 1 OFFSET $5",
            query.direction()
        );
        let (tenant, ListQuery { from, until, .. }) = (space.store.tenant, query);
        self.first(&sql, &params![tenant, space.scope, from, until, MOST_RECORDS - 1], Row::only)
            .await
    }

    async fn add_values(&mut self, space: &Readable, records: &mut [Record]) -> Result<()> {
        let keys =
            records.iter().map(|it| params![space.store.tenant, space.scope, &it.key].into());
        let mut rows =
            self.look_up("SELECT key, value FROM alga.records", BY_KEY, keys.collect()).await?;
        let values = rows.iter_mut().map(|row| Ok((row.get("key")?, row.get("value")?)));
        let mut values = values.collect::<Result<HashMap<String, String>>>()?;
        records.iter_mut().for_each(|record| record.value = values.remove(&record.key));
        Ok(())
    }
}
