//! Reading records.

use super::{
    Database,
    driver::{Connection, Param, Row, params},
    write::{queue_full, worker_lost},
};
use crate::{
    model::{
        Key, Millis, Readable, Receipt, Record, Result, ScopeId, limits, transaction::Tombstone,
    },
    sync::Lanes,
};
use std::{collections::HashMap, sync::Arc};
use tokio::sync::oneshot;
use uuid::Uuid;

pub(super) const RECEIPT: &str = "revision, expires_at, created_at, updated_at";
pub(super) const TOMBSTONE: &str = "key, revision, removed_at, masked_value, masked_metadata";
pub(super) const SIZE: &str = "octet_length(key) + octet_length(value) + octet_length(metadata)";

pub(super) struct GetJob {
    keys: Vec<Key>,
    reply: oneshot::Sender<Result<Vec<Option<Record>>>>,
}

/// Two queries in flight keep a namespace's reads flowing; the gets behind them share the next.
pub(super) fn get_lanes() -> Arc<Lanes<(Uuid, ScopeId), GetJob>> {
    Lanes::new(2, 4096, limits::GET_MANY_KEYS)
}

pub struct ListQuery {
    /// Inclusive.
    pub from: String,
    /// Exclusive.
    pub until: String,
    /// A `LIKE` pattern for the metadata's tags.
    pub tags: Option<String>,
    pub reverse: bool,
    pub skip_masked: bool,
    pub values: bool,
    pub metadata: bool,
    pub limit: u64,
}

pub(super) fn read_receipt(row: &mut Row) -> Result<Receipt> {
    Ok(Receipt {
        revision: row.get("revision")?,
        expires_at: row.get("expires_at")?,
        created_at: row.get("created_at")?,
        updated_at: row.get("updated_at")?,
    })
}

pub(super) fn read_tombstone(row: &mut Row) -> Result<Tombstone> {
    let (revision, removed_at) = (row.get("revision")?, row.get("removed_at")?);
    let held = row.get::<Option<String>>("masked_value")?.zip(row.get("masked_metadata")?);
    Ok(Tombstone { revision, removed_at, held })
}

fn read_record(row: &mut Row) -> Result<Record> {
    Ok(Record {
        key: row.get("key")?,
        receipt: read_receipt(row)?,
        masked: row.get("masked")?,
        value: row.get("value")?,
        metadata: row.get("metadata")?,
    })
}

impl Database {
    /// Reads keys from one snapshot, with a query that starts after this call does.
    pub async fn get(
        self: &Arc<Self>,
        space: &Readable,
        keys: Vec<Key>,
    ) -> Result<Vec<Option<Record>>> {
        let (lane, this) = ((space.store.tenant, space.scope), self.clone());
        let (reply, answer) = oneshot::channel();
        let run = move |jobs| this.clone().answer_gets(lane, jobs);
        self.get_lanes.push(lane, keys.len(), GetJob { keys, reply }, run).map_err(queue_full)?;
        answer.await.map_err(worker_lost)?
    }

    async fn answer_gets(self: Arc<Self>, (tenant, scope): (Uuid, ScopeId), mut jobs: Vec<GetJob>) {
        jobs.retain(|job| !job.reply.is_closed());
        let keys: Vec<&str> = jobs.iter().flat_map(|job| &job.keys).map(|key| &**key).collect();
        let found = async { self.reader_for(tenant).await?.lookup(tenant, scope, &keys).await };
        let found = found.await;
        let saw_expired = found.as_ref().is_ok_and(|found| found.values().any(Option::is_none));
        for GetJob { keys, reply } in jobs {
            let pick = |found: &HashMap<String, Option<Record>>| {
                keys.iter().map(|key| found.get(&**key).cloned().flatten()).collect()
            };
            let _ = reply.send(found.as_ref().map(pick).map_err(Clone::clone));
        }
        if saw_expired {
            drop(self.reap_soon(tenant, scope));
        }
    }
}

impl Connection {
    /// A query for the rows of some keys, with its `$3`; `$1` is the tenant and `$2` the namespace.
    pub(super) fn by_keys<'a>(
        &self,
        table: &str,
        columns: &str,
        keys: &'a [&'a str],
    ) -> (String, Param<'a>) {
        let select =
            format!("SELECT {columns} FROM alga.{table} WHERE tenant_id = $1 AND scope_id = $2");
        match keys {
            [key] => (format!("{select} AND key = $3"), (*key).into()),
            // Given `= ANY`, Postgres may read the whole namespace if its statistics say that is small.
            _ if self.is_postgres() => (
                format!(
                    "SELECT found.* FROM unnest($3) wanted, LATERAL ({select} AND key = wanted LIMIT 1) found"
                ),
                keys.into(),
            ),
            _ => (format!("{select} AND key = ANY($3)"), keys.into()),
        }
    }

    /// The stored records among `keys`; `None` marks one that has expired.
    pub async fn lookup(
        &mut self,
        tenant: Uuid,
        scope: ScopeId,
        keys: &[&str],
    ) -> Result<HashMap<String, Option<Record>>> {
        if keys.is_empty() {
            return Ok(HashMap::new());
        }
        let columns = format!(
            "key, {RECEIPT}, masked, value, metadata, expires_at IS NULL OR expires_at > {{now}} AS live"
        );
        let (sql, wanted) = self.by_keys("records", &columns, keys);
        let found = self
            .all(&sql, &[tenant.into(), scope.into(), wanted], |row| {
                let record = read_record(row)?;
                Ok((record.key.clone(), row.get::<bool>("live")?.then_some(record)))
            })
            .await?;
        Ok(found.into_iter().collect())
    }

    pub async fn list(&mut self, space: &Readable, query: &ListQuery) -> Result<Vec<Record>> {
        let column = |wanted, name| if wanted { name } else { "CAST(NULL AS text)" };
        let (value, metadata) = (column(query.values, "value"), column(query.metadata, "metadata"));
        let unmasked = if query.skip_masked { "AND NOT masked" } else { "" };
                let tagged = if query.tags.is_some() { "AND tags LIKE $6" } else { "" };
let direction = if query.reverse { "DESC" } else { "ASC" };
        let sql = format!(
            "SELECT key, {RECEIPT}, masked, {value} AS value, {metadata} AS metadata FROM alga.records \
             WHERE tenant_id = $1 AND scope_id = $2 AND key >= $3 AND key < $4 \
             AND (expires_at IS NULL OR expires_at > {{now}}) {unmasked} {tagged} \
             ORDER BY key {direction} LIMIT $5"
        );
        let (tenant, ListQuery { from, until, limit, tags, .. }) = (space.store.tenant, query);
        let params = params![tenant, space.scope, from, until, *limit, tags];
        self.all(&sql, &params[..5 + usize::from(tags.is_some())], read_record).await
    }

    /// The next records after a key, expired ones included, that were written at or after a time.
    pub async fn scan(
        &mut self,
        space: &Readable,
        after: &str,
        since: Millis,
    ) -> Result<Vec<Record>> {
        let sql = format!(
            "SELECT key, {RECEIPT}, masked, value, metadata FROM alga.records \
             WHERE tenant_id = $1 AND scope_id = $2 AND key > $3 AND updated_at >= $4 \
             ORDER BY key LIMIT 200"
        );
        self.all(&sql, &params![space.store.tenant, space.scope, after, since], read_record).await
    }

    pub async fn scan_tombstones(
        &mut self,
        space: &Readable,
        after: &str,
    ) -> Result<Vec<(String, Tombstone)>> {
        let sql = format!(
            "SELECT {TOMBSTONE} FROM alga.tombstones \
             WHERE tenant_id = $1 AND scope_id = $2 AND key > $3 ORDER BY key LIMIT 200"
        );
        let params = params![space.store.tenant, space.scope, after];
        self.all(&sql, &params, |row| Ok((row.get("key")?, read_tombstone(row)?))).await
    }
}
