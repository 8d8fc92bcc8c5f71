//! Earlier values: reading a key's, finding what some writes replaced, and dropping the oldest.

mod selection;
mod trim;

pub use selection::{Selection, Undoable};
pub(super) use trim::OLDEST;

use super::driver::{Connection, Row, params};
use super::read::records::{BY_KEY, RECEIPT, read_receipt};
use crate::model::write::history::History;
use crate::model::{Actor, Millis, Readable, Receipt, Record, Result};
use std::collections::HashMap;

const COLUMNS: &str = "position, at, action, actor_kind, actor_id, key, revision, expires_at, created_at, \
                       updated_at, value, metadata";
/// The rows of a namespace, for a statement that also names their key. The migration says why.
pub(super) const KEYED: &str = "tenant_id = $1 AND scope_id + 0 = $2";

/// A change to a key, and the record that it replaced.
pub struct Past {
    pub position: i64,
    pub at: Millis,
    /// Whether it left the key without a record.
    pub removed: bool,
    pub by: Actor,
    pub before: Option<Record>,
}

fn read_past(row: &mut Row) -> Result<Past> {
    let kind = serde_json::from_value(row.get::<String>("actor_kind")?.into());
    let by = Actor::new(kind.map_err(super::driver::unreadable)?, &row.get::<String>("actor_id")?);
    let before = match row.get::<u64>("revision")? {
        0 => None,
        revision => Some(Record {
            key: row.get("key")?,
            receipt: Receipt {
                revision,
                expires_at: row.get("expires_at")?,
                created_at: row.get("created_at")?,
                updated_at: row.get("updated_at")?,
            },
            value: Some(row.get("value")?),
            metadata: row.get("metadata")?,
            masked: false,
            file: None,
        }),
    };
    let removed = matches!(&*row.get::<String>("action")?, "delete" | "expire");
    Ok(Past { position: row.get("position")?, at: row.get("at")?, removed, by, before })
}

impl Connection {
    /// What a namespace keeps, and the time.
    pub async fn history_of(&mut self, space: &Readable) -> Result<(History, Millis)> {
        let scope = self.scope(space.store.tenant, space.scope).await?;
        Ok((scope.unwrap_or_default().history, self.now().await?))
    }

    /// The records that are stored under some keys, even if they have expired.
    pub async fn stored_records(
        &mut self,
        space: &Readable,
        keys: &[&str],
    ) -> Result<HashMap<String, Record>> {
        let select = format!("SELECT key, {RECEIPT}, value, metadata FROM alga.records");
        let wanted = keys.iter().map(|key| params![space.store.tenant, space.scope, *key].into());
        let read = |row: &mut Row| {
            let (key, receipt): (String, _) = (row.get("key")?, read_receipt(row)?);
            let (value, metadata) = (row.get("value")?, row.get("metadata")?);
            Ok((key.clone(), Record { key, receipt, value, metadata, masked: false, file: None }))
        };
        self.look_up(&select, BY_KEY, wanted.collect()).await?.iter_mut().map(read).collect()
    }

    /// A key's changes from `since` on that come before a position, the newest first.
    pub async fn past(
        &mut self,
        space: &Readable,
        key: &str,
        since: Millis,
        before: i64,
        limit: u64,
    ) -> Result<Vec<Past>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM alga.history WHERE {KEYED} AND key = $3 AND at >= $4 AND position < $5 \
             ORDER BY position DESC LIMIT $6"
        );
        self.all(
            &sql,
            &params![space.store.tenant, space.scope, key, since, before, limit],
            read_past,
        )
        .await
    }

    /// A key's first change after a time.
    pub async fn change_after(
        &mut self,
        space: &Readable,
        key: &str,
        at: Millis,
    ) -> Result<Option<Past>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM alga.history WHERE {KEYED} AND key = $3 AND at > $4 ORDER BY position LIMIT 1"
        );
        self.first(&sql, &params![space.store.tenant, space.scope, key, at], read_past).await
    }
}
