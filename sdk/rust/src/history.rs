use serde::{Serialize, de::DeserializeOwned};

use crate::bindings::alga::storage::history;
use crate::namespace::entry;
use crate::{Entry, ErrorCode, Namespace, Result};

/// A record as it is or was.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Revision<T> {
    #[serde(flatten)]
    pub entry: Entry<T>,
    /// When it was replaced, was deleted or expired. `None` for the current one.
    pub ended_at: Option<String>,
    /// Whether that left the key without a record.
    pub removed: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct RevisionPage<T> {
    pub items: Vec<Revision<T>>,
    pub next_cursor: Option<String>,
    /// How far back the namespace's history reaches, if it keeps any.
    pub since: Option<String>,
}

impl<T: Serialize + DeserializeOwned> Namespace<'_, T> {
    /// The record as it was at a time, which is written as in RFC 3339. `None` if there was none.
    pub fn get_at(self, key: &str, at: &str) -> Result<Option<Entry<T>>> {
        match history::get_at(self.name, key, at) {
            Err(error) if error.code == ErrorCode::NotFound => Ok(None),
            found => entry(found?).map(Some),
        }
    }

    /// One page of a key's revisions, the newest first, beginning with the current one.
    pub fn history(
        self,
        key: &str,
        cursor: Option<&str>,
        limit: Option<u32>,
    ) -> Result<RevisionPage<T>> {
        let page = history::revisions(self.name, key, cursor, limit)?;
        let revision = |it: history::Revision| {
            Ok(Revision { entry: entry(it.entry)?, ended_at: it.ended_at, removed: it.removed })
        };
        let items = page.items.into_iter().map(revision).collect::<Result<_>>()?;
        Ok(RevisionPage { items, next_cursor: page.next_cursor, since: page.since })
    }
}
