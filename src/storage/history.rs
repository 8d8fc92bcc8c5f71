//! A record as of a time, and the list of its revisions.

use super::bookmark::Owner;
use super::reads::{page_size, read_cursor};
use super::{Call, Kind, Permit, Storage};
use crate::backend::{Connection, Past};
use crate::model::values::record::{absent, masked};
use crate::model::{Actor, Guard, Millis, Readable, Record, Result, limits};

/// A record as it is or was.
pub struct Revision {
    pub record: Record,
    /// When it was replaced, was deleted or expired. `None` for the current one.
    pub ended_at: Option<Millis>,
    /// Whether that left the key without a record.
    pub removed: bool,
    /// Only for operators, and only while history has the write.
    pub written_by: Option<Actor>,
}

pub struct HistoryPage {
    pub revisions: Vec<Revision>,
    pub next_cursor: Option<String>,
    /// How far back the namespace's history reaches, if it keeps any.
    pub since: Option<Millis>,
}

impl Revision {
    fn new(record: Record, ending: Option<&Past>, now: Millis) -> Self {
        let expiry = record.receipt.expires_at.filter(|it| *it <= ending.map_or(now, |it| it.at));
        let removed = expiry.is_some() || ending.is_some_and(|it| it.removed);
        Self { record, ended_at: expiry.or(ending.map(|it| it.at)), removed, written_by: None }
    }
}

impl Permit {
    /// Opens a snapshot, and reads the key's stored record from it. A mask hides a key's past even
    /// if it has no record now.
    async fn begin_with(
        &self,
        space: &Readable,
        key: &str,
    ) -> Result<(Connection, Option<Record>)> {
        self.reachable_keys(space).key(key.to_owned())?;
        let mut snapshot = self.database().snapshot_for(space.store.tenant).await?;
        let holds = snapshot.holds(space.store.tenant, space.scope, &[key]).await?;
        if !holds.is_empty() {
            return snapshot.commit().await.and(Err(masked(&holds)));
        }
        let stored = snapshot.stored_records(space, &[key]).await?.remove(key);
        Ok((snapshot, stored))
    }
}

impl Storage {
    pub(crate) async fn get_at(
        &self,
        namespace: &str,
        key: &str,
        at: Millis,
        guard: &Guard,
    ) -> Result<Record> {
        self.run_fenced(Call::new("get", Kind::Read, &[namespace, key]), |permit| async move {
            let space = permit.read_values(namespace)?;
            let (mut snapshot, stored) = permit.begin_with(&space, key).await?;
            let (history, now) = snapshot.history_of(&space).await?;
            let next = snapshot.change_after(&space, key, at).await?;
            snapshot.commit().await?;
            history.check_reaches("at", namespace, at, now)?;
            // One that is newer is left by an operator's erasing of those before it.
            let then = next.map_or(stored, |it| it.before);
            let then = then.filter(|it| it.receipt.updated_at <= at && !it.receipt.expired(at));
            let mut record = then.ok_or_else(|| absent(key).at(format!("at {at}")))?;
            guard.check(key, Some(record.receipt.revision))?;
            permit.reveal(&space, [&mut record])?;
            Ok(record)
        })
        .await
    }

    /// One page of a key's revisions, the newest first.
    pub(crate) async fn history(
        &self,
        namespace: &str,
        key: &str,
        limit: Option<u64>,
        cursor: Option<&str>,
    ) -> Result<HistoryPage> {
        self.run_fenced(Call::new("history", Kind::Read, &[namespace, key]), |permit| async move {
            let space = permit.read_values(namespace)?;
            let limit = page_size(limit, limits::DEFAULT_PAGE_ITEMS, limits::PAGE_ITEMS)?;
            let owner = Owner::new(&[b"history", &space.scope.to_be_bytes(), key.as_bytes()]);
            let position = |bytes: &[u8]| bytes.try_into().ok().map(i64::from_be_bytes);
            let before = cursor.map(|it| read_cursor(&owner, it, position)).transpose()?;
            let (mut snapshot, stored) = permit.begin_with(&space, key).await?;
            let (history, now) = snapshot.history_of(&space).await?;
            let since = history.since(now);
            // Every other change may have replaced nothing.
            let (from, rows) = (since.unwrap_or(Millis(i64::MAX)), 2 * limit + 2);
            let past = snapshot.past(&space, key, from, before.unwrap_or(i64::MAX), rows).await?;
            snapshot.commit().await?;

            let current = stored
                .filter(|it| cursor.is_none() && (since.is_some() || !it.receipt.expired(now)));
            let mut found =
                Vec::from_iter(current.map(|it| (i64::MAX, Revision::new(it, None, now))));
            let mut newest = 0;
            for mut change in past {
                // A change wrote the revision that is listed just before the one which it replaced.
                if let Some((_, written)) =
                    found.get_mut(newest).filter(|_| permit.caller.is_operator())
                {
                    written.written_by = Some(change.by.clone());
                }
                newest = found.len();
                found.extend(
                    change
                        .before
                        .take()
                        .map(|it| (change.position, Revision::new(it, Some(&change), now))),
                );
            }
            let has_more = found.len() as u64 > limit;
            found.truncate(limit as usize);
            let next_cursor =
                found.last().filter(|_| has_more).map(|it| owner.seal(&it.0.to_be_bytes()));
            let mut revisions = Vec::from_iter(found.into_iter().map(|it| it.1));
            permit.reveal(&space, revisions.iter_mut().map(|it| &mut it.record))?;
            Ok(HistoryPage { revisions, next_cursor, since })
        })
        .await
    }
}
