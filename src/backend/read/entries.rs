//! Reading the entries of indexes.

use super::records::{RECEIPT, content_columns, read_record};
use crate::backend::driver::{Connection, Dialect, Row, Statement, lookup, params};
use crate::model::index::{Entry, IndexId};
use crate::model::{Error, Readable, Record, Result};
use std::collections::BTreeMap;
use uuid::Uuid;

pub(in crate::backend) const ENTRY_SIZE: &str = "octet_length(entry) + octet_length(key)";

/// A place in an index: an entry's bytes, and then a key. The empty key comes before all others.
pub type Position = (Vec<u8>, String);

/// One page of one index. `values` and `metadata` say which of those to fetch.
pub struct IndexQuery {
    pub index: IndexId,
    /// The page lies between these two. The one that it runs towards has the empty key.
    pub after: Position,
    pub before: Position,
    pub reverse: bool,
    pub values: bool,
    pub metadata: bool,
    pub limit: u64,
}

/// The answer to an [`IndexQuery`], in the order that it asked for.
pub struct Matches {
    /// Each live record that is not masked, after its entry's bytes.
    pub records: Vec<(Vec<u8>, Record)>,
    /// Whether any key of the namespace is masked.
    pub has_masks: bool,
}

pub(in crate::backend) fn read_entry(row: &mut Row) -> Result<Entry> {
    Ok(Entry {
        index: row.get("index_id")?,
        element: row.get("element")?,
        bytes: row.get("entry")?,
    })
}

/// Statements for the first few keys that have each of some tenants' entries.
pub(in crate::backend) fn holders<'a>(
    dialect: Dialect,
    entries: impl Iterator<Item = (Uuid, &'a Entry)>,
) -> Vec<Statement<'a>> {
    let wanted = entries.map(|(tenant, it)| params![tenant, it.index, &it.bytes].into()).collect();
    let select = "SELECT tenant_id, scope_id, key, index_id, element, entry FROM alga.entries";
    // Without the limit, a Citus worker scans the table for bytes that are common in another index.
    lookup(dialect, select, &["tenant_id", "index_id", "entry"], " ORDER BY key LIMIT 10", wanted)
}

impl Connection {
    /// Reads a page in one statement, which also confirms that the index is still there.
    pub async fn query(&mut self, space: &Readable, query: &IndexQuery) -> Result<Matches> {
        let IndexQuery { index, after, before, reverse, values, metadata, limit } = query;
        // The row without an entry stands for the namespace.
        let sql = format!(
            "SELECT * FROM ({}) page UNION ALL \
             SELECT NULL, NULL, NULL, NULL, NULL, NULL, has_masks, NULL, NULL FROM alga.scopes \
             WHERE tenant_id = $1 AND scope_id = $2 AND row_version = $8",
            self.page_of_matches(*reverse, &content_columns(*values, *metadata))
        );
        let ((start, start_key), (end, _)) =
            if *reverse { (before, after) } else { (after, before) };
        let (tenant, scope) = (space.store.tenant, space.scope);
        let params = params![tenant, scope, *index, start, start_key, end, *limit, space.version];
        let (mut records, mut has_masks) = (Vec::with_capacity(*limit as usize), None);
        for row in &mut self.rows(&sql, &params).await? {
            match row.get::<Option<Vec<u8>>>("entry")? {
                Some(entry) => records.push((entry, read_record(row)?)),
                None => has_masks = Some(row.get("masked")?),
            }
        }
        // SQL does not promise that a union keeps the page's order.
        records.sort_by(|(a, first), (b, second)| {
            let order = (a, &first.key).cmp(&(b, &second.key));
            if *reverse { order.reverse() } else { order }
        });
        Ok(Matches { records, has_masks: has_masks.ok_or_else(Error::outdated)? })
    }

    fn page_of_matches(&self, reverse: bool, content: &str) -> String {
        let columns = format!("r.key, {RECEIPT}, masked, {content}");
        let own_record = "r.tenant_id = $1 AND r.scope_id = $2 AND r.key = e.key AND NOT masked \
                          AND (expires_at IS NULL OR expires_at > {now})";
        // Each form makes its database walk the entries, and look up the record of each.
        let (columns, join) = match self.is_postgres() {
            true => (
                "r.*",
                format!(
                    ", LATERAL (SELECT {columns} FROM alga.records r WHERE {own_record} OFFSET 0) r"
                ),
            ),
            false => (&*columns, format!(" CROSS JOIN alga.records r ON {own_record}")),
        };
        // The far end is a plain comparison, since Postgres starts at a pair but does not stop at one.
        let (range, direction) = match reverse {
            true => ("(e.entry, e.key) < ($4, $5) AND e.entry >= $6", "DESC"),
            false => ("(e.entry, e.key) > ($4, $5) AND e.entry < $6", "ASC"),
        };
        format!(
            "SELECT e.entry, {columns} FROM alga.entries e{join} \
             WHERE e.tenant_id = $1 AND e.index_id = $3 AND {range} \
             ORDER BY e.entry {direction}, e.key {direction} LIMIT $7"
        )
    }

    /// Those of the entries that several keys have, each with the first few of those keys.
    pub async fn shared_entries<'a>(
        &mut self,
        tenant: Uuid,
        entries: impl IntoIterator<Item = &'a Entry>,
    ) -> Result<BTreeMap<Entry, Vec<String>>> {
        let statements = holders(self.dialect(), entries.into_iter().map(|entry| (tenant, entry)));
        let mut found = BTreeMap::<Entry, Vec<String>>::new();
        if !statements.is_empty() {
            for row in self.send(&statements).await?.iter_mut().flatten() {
                found.entry(read_entry(row)?).or_default().push(row.get("key")?);
            }
        }
        found.retain(|_, keys| keys.len() > 1);
        found.values_mut().for_each(|keys| keys.sort_unstable());
        Ok(found)
    }

    /// What all entries of an index take of the quotas. This reads every one of them.
    pub async fn index_bytes(&mut self, tenant: Uuid, index: IndexId) -> Result<i64> {
        let sql = format!(
            "SELECT CAST(coalesce(sum({ENTRY_SIZE}), 0) AS bigint) FROM alga.entries \
             WHERE tenant_id = $1 AND index_id = $2 AND entry IS NOT NULL"
        );
        self.one(&sql, &params![tenant, index], Row::only).await
    }
}
