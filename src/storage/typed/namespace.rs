//! The typed calls on one namespace.

use super::requests::{mutation, to_json};
use super::{
    Changed, Changes, Entry, Group, Increment, KeyRange, Listing, Matches, Outcome, Page, Query,
    Receipt, Removal, Revision, Write, answers::time,
};
use crate::model::values::json::Raw;
use crate::model::{Error, ErrorCode, Guard, Record, Result, text::quoted};
use crate::storage::{Edit, FeedStart, ListOptions, MutationRequest, Storage, TotalsOptions};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::time::SystemTime;
use std::{any::type_name, fmt, marker::PhantomData};

/// One namespace of an install, whose values are `T`s. Get one from [`Storage::namespace`].
pub struct Namespace<T = Value> {
    storage: Storage,
    name: String,
    values: PhantomData<fn(T) -> T>,
}

impl<T> Clone for Namespace<T> {
    fn clone(&self) -> Self {
        Self::new(self.storage.clone(), self.name.clone())
    }
}

impl<T> fmt::Debug for Namespace<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Namespace").field(&self.storage).field(&self.name).finish()
    }
}

fn wrong_outcome() -> Error {
    Error::internal("a write had the outcome of another kind of write").in_doubt()
}

fn receipt_of(outcome: Outcome) -> Result<Receipt> {
    if let Outcome::Put(receipt) = outcome { Ok(receipt) } else { Err(wrong_outcome()) }
}

impl<T> Namespace<T> {
    pub(super) fn new(storage: Storage, name: String) -> Self {
        Self { storage, name, values: PhantomData }
    }

    async fn mutate(&self, request: MutationRequest) -> Result<Outcome> {
        self.storage.mutate(request).await.map(Outcome::new)
    }

    /// Removes a record. It succeeds if there is none, too.
    pub async fn delete(&self, key: &str) -> Result<()> {
        self.mutate(mutation(&self.name, key, None, Edit::Delete)).await.map(drop)
    }

    /// Removes a record only if it is at this revision.
    pub async fn delete_if(&self, key: &str, revision: u64) -> Result<()> {
        self.mutate(mutation(&self.name, key, Some(revision), Edit::Delete)).await.map(drop)
    }

    /// Removes the first records of a range of keys, all or none.
    pub async fn delete_range(&self, range: KeyRange) -> Result<Removal> {
        self.storage.delete_range(&self.name, range.0).await
    }

    /// Adds to an integer record in one step. An absent record counts as 0.
    pub async fn increment(&self, key: &str, by: i64) -> Result<Changed<i64>> {
        self.increment_with(Increment::new(key, by)).await
    }

    /// An increment with an expiry or a guard.
    pub async fn increment_with(&self, increment: Increment) -> Result<Changed<i64>> {
        match self.mutate(increment.into_request(&self.name)).await? {
            Outcome::Incremented(changed) => Ok(changed),
            _ => Err(wrong_outcome()),
        }
    }

    /// Reads one page of keys, without their values.
    pub async fn keys(&self, listing: Listing) -> Result<Page<String>> {
        let (records, next_cursor) = self.storage.list(&self.name, listing.0).await?;
        Ok(Page { items: records.into_iter().map(|record| record.key).collect(), next_cursor })
    }

    /// Reads the changes after a resume token, or without one from the oldest that is kept.
    /// `limit` is from 1 to 1,000, and 100 by default.
    pub async fn changes(&self, resume_token: Option<&str>, limit: Option<u64>) -> Result<Changes> {
        let start = resume_token.map_or(FeedStart::Oldest, |token| FeedStart::After(token.into()));
        self.storage.changes(&self.name, start, limit).await.map(Changes::new)
    }

    /// Reads one page of a total's groups: those whose leading values are `equals`.
    pub async fn totals(
        &self,
        name: &str,
        equals: &[Value],
        cursor: Option<&str>,
        limit: Option<u64>,
    ) -> Result<Page<Group>> {
        let equals = Some(equals.iter().map(|it| Raw(it.to_string())).collect());
        let options =
            TotalsOptions { name: name.into(), equals, limit, cursor: cursor.map(String::from) };
        let page = self.storage.totals(&self.name, &options).await?;
        Ok(Page {
            items: page.items.into_iter().map(Group::new).collect(),
            next_cursor: page.next_cursor,
        })
    }

    /// A resume token for the changes from now on.
    pub async fn latest_token(&self) -> Result<String> {
        Ok(self.storage.changes(&self.name, FeedStart::Latest, None).await?.resume_token)
    }
}

impl<T: Serialize> Namespace<T> {
    /// Creates or replaces a record, clearing its metadata and expiry.
    pub async fn put(&self, key: &str, value: &T) -> Result<Receipt> {
        self.write(Write::new(key, value)).await
    }

    /// A put with metadata, an expiry or a guard.
    pub async fn write(&self, write: Write<'_, T>) -> Result<Receipt> {
        receipt_of(self.mutate(write.into_request(&self.name)?).await?)
    }

    /// Writes 1 to 20 records, all or none, and gives their receipts in order.
    pub async fn bulk_put(&self, writes: Vec<Write<'_, T>>) -> Result<Vec<Receipt>> {
        let mut items = Vec::new();
        for (at, write) in writes.into_iter().enumerate() {
            items.push(write.into_parts().map_err(|error| error.at(format!("items[{at}]")))?);
        }
        let outcomes = self.storage.bulk_put(&self.name, items).await?;
        outcomes.into_iter().map(Outcome::new).map(receipt_of).collect()
    }
}

impl<T: DeserializeOwned> Namespace<T> {
    /// Reads a record. `None` if it is absent or has expired.
    pub async fn get(&self, key: &str) -> Result<Option<Entry<T>>> {
        // A lone get says `NOT_FOUND` both of an absent record and of a purged install.
        Ok(self.get_many(&[key]).await?.pop().flatten())
    }

    /// Reads a record as it was at a time, in a namespace that keeps history.
    pub async fn get_at(&self, key: &str, at: SystemTime) -> Result<Option<Entry<T>>> {
        match self.storage.get_at(&self.name, key, super::millis_of(at)?, &Guard::default()).await {
            // That is also said of a purged install.
            Err(error) if error.code() == ErrorCode::NotFound => {
                self.storage.permit().await.map(|_| None)
            }
            found => Ok(self.entries(vec![&found?]).await?.pop()),
        }
    }

    /// Reads one page of a key's revisions, the newest first, beginning with the current one.
    pub async fn history(
        &self,
        key: &str,
        cursor: Option<&str>,
        limit: Option<u64>,
    ) -> Result<Page<Revision<T>>> {
        let page = self.storage.history(&self.name, key, limit, cursor).await?;
        let entries = self.entries(page.revisions.iter().map(|it| &it.record).collect()).await?;
        let items = entries.into_iter().zip(page.revisions).map(|(entry, it)| Revision {
            entry,
            ended_at: it.ended_at.map(time),
            removed: it.removed,
        });
        Ok(Page { items: items.collect(), next_cursor: page.next_cursor })
    }

    /// Reads up to 100 keys from one snapshot, and answers in their order.
    pub async fn get_many(&self, keys: &[impl AsRef<str>]) -> Result<Vec<Option<Entry<T>>>> {
        let keys = keys.iter().map(|key| key.as_ref().to_owned()).collect();
        let found = self.storage.get_many(&self.name, keys).await?;
        let mut entries = self.entries(found.iter().flatten().collect()).await?.into_iter();
        Ok(found.iter().map(|record| record.as_ref().and_then(|_| entries.next())).collect())
    }

    /// Reads one page of records, from one snapshot.
    pub async fn list(&self, listing: Listing) -> Result<Page<Entry<T>>> {
        let options = ListOptions { include_values: true, include_metadata: true, ..listing.0 };
        let (records, next_cursor) = self.storage.list(&self.name, options).await?;
        Ok(Page { items: self.entries(records.iter().collect()).await?, next_cursor })
    }

    /// Reads one page of an index, from one snapshot.
    pub async fn query(&self, query: Query) -> Result<Matches<T>> {
        let page = self.storage.query(&self.name, query.0).await?;
        let items = self.entries(page.records.iter().collect()).await?;
        Ok(Matches { items, next_cursor: page.next_cursor, masked: page.masked })
    }

    /// Applies a JSON Merge Patch (RFC 7396) to an existing record in one step, and only at
    /// `if_revision` if that is given.
    ///
    /// Only the namespace's schema can refuse the result. If that is no longer a `T`, this fails
    /// although the patch has been written.
    pub async fn patch(
        &self,
        key: &str,
        patch: &(impl Serialize + ?Sized),
        if_revision: Option<u64>,
    ) -> Result<Changed<T>> {
        let request = mutation(&self.name, key, if_revision, Edit::Patch(to_json("patch", patch)?));
        let Outcome::Patched(Changed { value, receipt }) = self.mutate(request).await? else {
            return Err(wrong_outcome());
        };
        let why = match serde_json::from_str(&value) {
            Ok(value) => return Ok(Changed { value, receipt }),
            Err(why) => why,
        };
        Err(self.wrong_type(key, why).await.hint("the patch was written"))
    }

    async fn entries(&self, records: Vec<&Record>) -> Result<Vec<Entry<T>>> {
        let read = records.iter().map(|it| Entry::read(it).map_err(|why| (it.key.clone(), why)));
        let (key, why) = match read.collect() {
            Ok(entries) => return Ok(entries),
            Err(misfit) => misfit,
        };
        Err(self.wrong_type(&key, why).await)
    }

    /// serde's words may quote the value, so they are left out unless that is known not to be secret.
    async fn wrong_type(&self, key: &str, why: serde_json::Error) -> Error {
        let space = self.storage.permit().await.and_then(|permit| permit.read(&self.name));
        let why =
            if space.is_ok_and(|it| !it.is_secret()) { format!(": {why}") } else { String::new() };
        let message = format!(
            "the record under key {} cannot be read as {}{why}",
            quoted(key),
            type_name::<T>()
        );
        // Trying again would not help.
        Error::internal(message).retryable(false).with("reason", "wrong-type").with("key", key)
    }
}
