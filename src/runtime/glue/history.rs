//! The WIT door for `history`.

use super::bindings::alga::storage::{history, types};
use super::{Answer, entry};
use crate::model::{Error, Guard, Millis, Result};
use crate::storage::{HistoryPage, Revision, Storage};

pub(super) fn time(at: &str) -> Result<Millis> {
    at.parse().map_err(|why: String| Error::invalid("at", why).at("at"))
}

impl history::Host for Storage {
    async fn get_at(&mut self, namespace: String, key: String, at: String) -> Answer<types::Entry> {
        Ok(entry(Storage::get_at(self, &namespace, &key, time(&at)?, &Guard::default()).await?))
    }

    async fn revisions(
        &mut self,
        namespace: String,
        key: String,
        cursor: Option<String>,
        limit: Option<u32>,
    ) -> Answer<history::RevisionPage> {
        let HistoryPage { revisions, next_cursor, since } =
            self.history(&namespace, &key, limit.map(u64::from), cursor.as_deref()).await?;
        let item = |Revision { record, ended_at, removed, .. }| history::Revision {
            entry: entry(record),
            ended_at: ended_at.map(|it| it.to_string()),
            removed,
        };
        let items = revisions.into_iter().map(item).collect();
        Ok(history::RevisionPage { items, next_cursor, since: since.map(|it| it.to_string()) })
    }
}
