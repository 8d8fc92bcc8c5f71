//! Finding the keys that some writes changed, each with what it held before them.

use super::{COLUMNS, KEYED, read_past};
use crate::backend::driver::{Connection, Param, Row, params};
use crate::model::{Millis, Readable, Record, Result, limits::JOB_SECONDS};
use std::collections::HashMap;

/// A value may have 64 KiB, and a piece holds two for each key.
const KEYS_PER_PIECE: usize = 100;

/// Expiry is nobody's write: it is not undone, and it keeps nothing from being undone.
const WRITTEN: &str = "action <> 'expire'";
const SELECTED: &str = "(at >= $3 AND at < $4 AND position <= $5 AND ($6 = '' OR actor_id = $6))";

/// Some of the writes to an install.
#[derive(Clone)]
pub struct Selection {
    pub since: Millis,
    /// Exclusive.
    pub until: Millis,
    /// The journal's last position among them.
    pub head: i64,
    /// The id of their actor, or empty for any.
    pub request: String,
    pub prefix: String,
}

/// A key that selected writes have changed.
pub struct Undoable {
    pub key: String,
    /// That of the last of those writes.
    pub position: i64,
    /// The record from before those of them that followed one another up to the last.
    pub before: Option<Record>,
    pub is_written_again: bool,
}

impl Selection {
    fn params<'a>(&'a self, space: &Readable) -> Vec<Param<'a>> {
        let Self { since, until, head, request, .. } = self;
        params![space.store.tenant, space.scope, *since, *until, *head, request].into()
    }
}

impl Connection {
    /// The next keys whose last selected write comes before a position, the newest first.
    pub async fn undoable(
        &mut self,
        space: &Readable,
        selection: &Selection,
        before: i64,
    ) -> Result<Vec<Undoable>> {
        // Each subquery gives one value, so that no planner turns it into a join.
        let of_key = |condition: &str, order: &str| {
            format!(
                "(SELECT position FROM alga.history WHERE {KEYED} AND key = h.key AND {WRITTEN} \
                 AND {condition} ORDER BY position {order} LIMIT 1)"
            )
        };
        let other = of_key(&format!("position < h.position AND NOT {SELECTED}"), "DESC");
        let sql = format!(
            "SELECT key, position, {} AS first, {} IS NOT NULL AS again FROM alga.history h \
             WHERE tenant_id = $1 AND scope_id = $2 AND position < $7 AND {WRITTEN} AND {SELECTED} \
             AND substr(key, 1, length($8)) = $8 AND {} IS NULL ORDER BY position DESC LIMIT {KEYS_PER_PIECE}",
            of_key(&format!("position > coalesce({other}, 0)"), ""),
            of_key("position > h.position", ""),
            of_key(&format!("position > h.position AND {SELECTED}"), ""),
        );
        let params = [selection.params(space), params![before, &selection.prefix].into()].concat();
        let read = |row: &mut Row| {
            let (key, position, is_written_again) =
                (row.get("key")?, row.get("position")?, row.get("again")?);
            Ok((
                row.get::<i64>("first")?,
                Undoable { key, position, before: None, is_written_again },
            ))
        };
        let found = self.all(&sql, &params, read).await?;
        let wanted =
            found.iter().map(|(first, _)| params![space.store.tenant, space.scope, *first].into());
        let (select, by) =
            (format!("SELECT {COLUMNS} FROM alga.history"), ["tenant_id", "scope_id", "position"]);
        let mut records = HashMap::new();
        for row in &mut self.look_up(&select, &by, wanted.collect()).await? {
            let past = read_past(row)?;
            records.insert(past.position, past.before);
        }
        Ok(found
            .into_iter()
            .map(|(first, it)| Undoable { before: records.remove(&first).flatten(), ..it })
            .collect())
    }

    /// From when on a namespace's history is needed to undo a request, if that has written there.
    pub async fn start_of_request(
        &mut self,
        space: &Readable,
        request: &str,
    ) -> Result<Option<Millis>> {
        let (tenant, mut times) = (space.store.tenant, Vec::new());
        for table in ["history", "journal"] {
            let sql = format!(
                "SELECT at FROM alga.{table} WHERE tenant_id = $1 AND scope_id = $2 AND actor_id = $3 \
                 AND {WRITTEN} ORDER BY position LIMIT 1"
            );
            times.extend(
                self.first(&sql, &params![tenant, space.scope, request], Row::only::<Millis>)
                    .await?,
            );
        }
        let namespace = self.scope(tenant, space.scope).await?.unwrap_or_default();
        let store = self.scope(tenant, space.store.scope).await?.unwrap_or_default().history;
        let is_dropping = store.bytes > store.bound() / 2
            || namespace.history.from > Millis(0)
                && namespace.history.since(self.now().await?) > Some(namespace.history.from);
        // Where both are dropping rows, it may have begun as much earlier as a request can last.
        let unseen =
            if namespace.trimmed > 0 && is_dropping { i64::from(JOB_SECONDS) * 1000 } else { 0 };
        Ok(times.into_iter().min().map(|it| it.plus(-unseen)))
    }
}
