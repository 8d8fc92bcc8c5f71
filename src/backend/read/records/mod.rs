//! Reading records.

mod filter;

use crate::backend::driver::{Connection, Row, from_row, params};
use crate::model::{Hold, Readable, Receipt, Record, Result, ScopeId};
use crate::model::{values::metadata::UNTAGGED, write::transaction::Tombstone};
use std::collections::HashMap;
use uuid::Uuid;

/// The columns that name a key, in each table that is filed by key.
pub(in crate::backend) const BY_KEY: &[&str] = &["tenant_id", "scope_id", "key"];
pub(in crate::backend) const RECEIPT: &str = "revision, expires_at, created_at, updated_at";
pub(in crate::backend) const TOMBSTONE: &str =
    "key, revision, removed_at, masked_value, masked_metadata";
/// What a record counts against quotas, as `Content::size` has it.
pub(in crate::backend) const SIZE: &str = "octet_length(key) + octet_length(metadata) + \
     CASE substr(value, 1, 1) WHEN 's' THEN (octet_length(value) - 17) * 3 / 4 - 40 \
     WHEN 'b' THEN octet_length(value) - 33 + CAST(substr(value, 23, 10) AS bigint) ELSE octet_length(value) END";

/// One page of a range of keys. `values` and `metadata` say which of those to fetch.
pub struct ListQuery {
    /// Inclusive.
    pub from: String,
    /// Exclusive.
    pub until: String,
    pub reverse: bool,
    pub skip_masked: bool,
    pub values: bool,
    pub metadata: bool,
    pub limit: u64,
}

impl ListQuery {
    /// Narrows the range to the keys that come after this one, in the query's direction.
    pub fn start_after(&mut self, key: &str) {
        match self.reverse {
            true => self.until = key.min(&self.until).to_owned(),
            false => self.from = next_key(key).max(self.from.clone()),
        }
    }

    fn direction(&self) -> &'static str {
        if self.reverse { "DESC" } else { "ASC" }
    }
}

/// Keys hold no U+0000, so this is the very next possible key.
fn next_key(key: &str) -> String {
    format!("{key}\u{1}")
}

pub(in crate::backend) fn read_receipt(row: &mut Row) -> Result<Receipt> {
    Ok(from_row! { row => Receipt { revision, expires_at, created_at, updated_at } })
}

pub(in crate::backend) fn read_tombstone(row: &mut Row) -> Result<Tombstone> {
    let (revision, removed_at) = (row.get("revision")?, row.get("removed_at")?);
    let held = row.get::<Option<String>>("masked_value")?.zip(row.get("masked_metadata")?);
    Ok(Tombstone { revision, removed_at, held })
}

/// Adds a row of `masks` to a key's holds, if it is in force. They stay in order of request.
pub(in crate::backend) fn add_hold(holds: &mut Vec<Hold>, row: &mut Row) -> Result<()> {
    let hold = Hold { request_id: row.get("request_id")?, state: row.get("state")? };
    if hold.state != "visible" {
        holds.insert(holds.partition_point(|it| it.request_id < hold.request_id), hold);
    }
    Ok(())
}

/// The columns `value` and `metadata`, each null unless it is wanted.
pub(in crate::backend) fn content_columns(values: bool, metadata: bool) -> String {
    let column = |wanted, name| if wanted { name } else { "CAST(NULL AS text)" };
    format!("{} AS value, {} AS metadata", column(values, "value"), column(metadata, "metadata"))
}

pub(in crate::backend) fn read_record(row: &mut Row) -> Result<Record> {
    Ok(
        from_row! { row => Record { key, receipt: read_receipt(row)?, masked, value, metadata, file: None } },
    )
}

impl Connection {
    /// The stored records among `keys`, from one snapshot; `None` marks one that has expired.
    pub async fn records(
        &mut self,
        tenant: Uuid,
        scope: ScopeId,
        keys: &[&str],
    ) -> Result<HashMap<String, Option<Record>>> {
        let select = format!(
            "SELECT key, {RECEIPT}, masked, value, metadata, expires_at IS NULL OR expires_at > {{now}} AS live FROM alga.records"
        );
        let wanted = keys.iter().map(|key| params![tenant, scope, *key].into()).collect();
        let read = |row: &mut Row| {
            let record = read_record(row)?;
            Ok((record.key.clone(), row.get::<bool>("live")?.then_some(record)))
        };
        self.look_up(&select, BY_KEY, wanted).await?.iter_mut().map(read).collect()
    }

    pub async fn list(&mut self, space: &Readable, query: &ListQuery) -> Result<Vec<Record>> {
        self.list_tagged(space, query, None).await
    }

    /// With `tags`, a `LIKE` pattern, only the records whose tags fit it or that have none.
    async fn list_tagged(
        &mut self,
        space: &Readable,
        query: &ListQuery,
        tags: Option<&str>,
    ) -> Result<Vec<Record>> {
        let content = content_columns(query.values, query.metadata);
        let unmasked = if query.skip_masked { "AND NOT masked" } else { "" };
        let tagged = if tags.is_some() { "AND (tags = $6 OR tags LIKE $7)" } else { "" };
        let direction = query.direction();
        let sql = format!(
            "SELECT key, {RECEIPT}, masked, {content} FROM alga.records \
             WHERE tenant_id = $1 AND scope_id = $2 AND key >= $3 AND key < $4 \
             AND (expires_at IS NULL OR expires_at > {{now}}) {unmasked} {tagged} \
             ORDER BY key {direction} LIMIT $5"
        );
        let (tenant, ListQuery { from, until, limit, .. }) = (space.store.tenant, query);
        let params = params![tenant, space.scope, from, until, *limit, UNTAGGED, tags];
        self.all(&sql, &params[..if tags.is_some() { 7 } else { 5 }], read_record).await
    }

    /// The next records after a key, expired ones included.
    pub async fn scan(&mut self, space: &Readable, after: &str) -> Result<Vec<Record>> {
        let sql = format!(
            "SELECT key, {RECEIPT}, masked, value, metadata FROM alga.records \
             WHERE tenant_id = $1 AND scope_id = $2 AND key > $3 \
             ORDER BY key LIMIT 200"
        );
        self.all(&sql, &params![space.store.tenant, space.scope, after], read_record).await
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
