use std::hash::{BuildHasher, RandomState};
use std::marker::PhantomData;
use std::time::{Duration, SystemTime};

use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::bindings::alga::storage::{atomic, feed, snapshot, store, types};
use crate::error::{decode, encode};
use crate::{ChangePage, Error, ErrorCode, Receipt, Result};

const UPDATE_ATTEMPTS: u32 = 32;
const MAX_BACKOFF_MS: u64 = 100;
const MIN_TTL_SECONDS: u64 = 60;
const MAX_TTL_SECONDS: u64 = 30 * 24 * 60 * 60;

/// One record to write.
#[derive(Debug, Clone)]
pub struct Write<T> {
    key: String,
    value: T,
    metadata: Option<Value>,
    ttl_seconds: Option<u32>,
    if_revision: Option<u64>,
}

impl<T: Serialize> Write<T> {
    pub fn new(key: impl Into<String>, value: T) -> Self {
        Self { key: key.into(), value, metadata: None, ttl_seconds: None, if_revision: None }
    }

    /// A JSON object that listings can filter on.
    pub fn metadata(mut self, metadata: Value) -> Self {
        self.metadata = Some(metadata);
        self
    }

    /// From 60 seconds to 30 days.
    pub fn ttl_seconds(mut self, seconds: impl Into<Option<u32>>) -> Self {
        self.ttl_seconds = seconds.into();
        self
    }

    /// Write only if the record is at this revision; 0 means "only if absent".
    pub fn if_revision(mut self, revision: impl Into<Option<u64>>) -> Self {
        self.if_revision = revision.into();
        self
    }

    pub(crate) fn encode(self) -> Result<types::Write> {
        Ok(types::Write {
            key: self.key,
            value: encode("value", &self.value)?,
            metadata: self.metadata.as_ref().map(Value::to_string),
            ttl_seconds: self.ttl_seconds,
            if_revision: self.if_revision,
        })
    }
}

/// An addition to a counter, which may have an expiry and a guard.
#[derive(Debug, Clone)]
pub struct Increment {
    key: String,
    by: i64,
    ttl_seconds: Option<u32>,
    if_revision: Option<u64>,
}

impl Increment {
    pub fn new(key: impl Into<String>, by: i64) -> Self {
        Self { key: key.into(), by, ttl_seconds: None, if_revision: None }
    }

    /// From 60 seconds to 30 days, counted from the counter's creation. A counter that has an
    /// expiry keeps it.
    pub fn ttl_seconds(mut self, seconds: impl Into<Option<u32>>) -> Self {
        self.ttl_seconds = seconds.into();
        self
    }

    /// Add only if the counter is at this revision; 0 means "only if absent".
    pub fn if_revision(mut self, revision: impl Into<Option<u64>>) -> Self {
        self.if_revision = revision.into();
        self
    }

    pub(crate) fn encode(self, namespace: &str) -> atomic::CounterUpdate {
        let Self { key, by, ttl_seconds, if_revision } = self;
        atomic::CounterUpdate { namespace: namespace.into(), key, by, ttl_seconds, if_revision }
    }
}

/// A stored record.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Entry<T, M = Value> {
    pub key: String,
    pub revision: u64,
    pub value: T,
    pub metadata: M,
    pub ttl_expires_at: Option<String>,
    pub created_at: String,
    pub updated_at: String,
}

/// A listed record, which has its value and metadata when they were asked for.
pub type Item<T> = Entry<Option<T>, Option<Value>>;

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Page<T> {
    pub items: Vec<Item<T>>,
    /// `None` on the last page.
    pub next_cursor: Option<String>,
}

/// A receipt, with the value that the write left.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Changed<T> {
    #[serde(flatten)]
    pub receipt: Receipt,
    pub value: T,
}

#[derive(Debug, Clone, Default)]
pub struct ListOptions {
    pub cursor: Option<String>,
    /// The size of a page, from 1 to 100; 25 by default.
    pub limit: Option<u32>,
    pub key_prefix: Option<String>,
    /// Inclusive.
    pub start_key: Option<String>,
    /// Exclusive.
    pub end_key: Option<String>,
    /// Only records whose metadata has each field of this object, equal.
    pub metadata_filter: Option<Value>,
    pub include_values: bool,
    pub include_metadata: bool,
    pub reverse: bool,
    pub skip_masked: bool,
}

/// A namespace that the manifest declares, whose values are `T`s.
pub struct Namespace<'a, T = Value> {
    pub(crate) name: &'a str,
    values: PhantomData<fn() -> T>,
}

// Derived, these would ask the same of `T`.
impl<T> Copy for Namespace<'_, T> {}
impl<T> Clone for Namespace<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<'a, T: Serialize + DeserializeOwned> Namespace<'a, T> {
    pub const fn new(name: &'a str) -> Self {
        Self { name, values: PhantomData }
    }

    /// Creates or replaces a record, clearing its metadata and expiry.
    pub fn put(self, key: &str, value: &T) -> Result<Receipt> {
        self.write(Write::new(key, value))
    }

    /// A put with a guard, metadata or an expiry.
    pub fn write(self, write: Write<&T>) -> Result<Receipt> {
        Ok(store::put(self.name, &write.encode()?)?)
    }

    /// Writes 1 to 20 records, all or none.
    pub fn bulk_put<'v>(
        self,
        writes: impl IntoIterator<Item = Write<&'v T>>,
    ) -> Result<Vec<Receipt>>
    where
        T: 'v,
    {
        let items: Vec<_> = writes.into_iter().map(Write::encode).collect::<Result<_>>()?;
        Ok(store::bulk_put(self.name, &items)?)
    }

    /// `None` when the record is absent or expired.
    pub fn get(self, key: &str) -> Result<Option<Entry<T>>> {
        self.read(key, None)?.map(entry).transpose()
    }

    /// As `get`, but a record at another revision is a mismatch.
    pub fn get_if(self, key: &str, revision: u64) -> Result<Option<Entry<T>>> {
        self.read(key, Some(revision))?.map(entry).transpose()
    }

    /// Reads up to 100 keys from one snapshot, in their order.
    pub fn get_many(self, keys: &[impl AsRef<str>]) -> Result<Vec<Option<Entry<T>>>> {
        let keys: Vec<String> = keys.iter().map(|key| key.as_ref().into()).collect();
        let found = snapshot::get_many(self.name, &keys)?;
        found.into_iter().map(|raw| raw.map(entry).transpose()).collect()
    }

    /// Succeeds when the record is absent too.
    pub fn delete(self, key: &str) -> Result<()> {
        Ok(store::delete(self.name, key, None)?)
    }

    pub fn delete_if(self, key: &str, revision: u64) -> Result<()> {
        Ok(store::delete(self.name, key, Some(revision))?)
    }

    /// Reads one page.
    pub fn list(self, options: &ListOptions) -> Result<Page<T>> {
        let raw = types::ListOptions {
            cursor: options.cursor.clone(),
            limit: options.limit,
            key_prefix: options.key_prefix.clone(),
            start_key: options.start_key.clone(),
            end_key: options.end_key.clone(),
            metadata_filter: options.metadata_filter.as_ref().map(Value::to_string),
            include_values: options.include_values,
            include_metadata: options.include_metadata,
            reverse: options.reverse,
            skip_masked: options.skip_masked,
        };
        let page = store::list(self.name, &raw)?;
        let items = page.items.into_iter().map(item).collect::<Result<_>>()?;
        Ok(Page { items, next_cursor: page.next_cursor })
    }

    /// Iterates over every match, fetching each page when it is reached.
    pub fn scan(self, options: ListOptions) -> Scan<'a, T> {
        Scan { namespace: self, next_page: Some(options), items: Vec::new().into_iter() }
    }

    /// Replaces the value with `change(current)`, keeping metadata and expiry.
    ///
    /// When another writer gets in between, `change` runs again after a random pause, up to 32
    /// times in all. An expiry less than 60 seconds away becomes 60 seconds, the shortest allowed.
    pub fn update(
        self,
        key: &str,
        mut change: impl FnMut(Option<T>) -> Result<T>,
    ) -> Result<Changed<T>> {
        let mut attempt = 1;
        loop {
            let current = self.read(key, None)?;
            let value = change(current.as_ref().map(|old| decode(key, &old.value)).transpose()?)?;
            let expiry = current.as_ref().and_then(|old| old.ttl_expires_at.as_deref());
            let write = types::Write {
                key: key.into(),
                value: encode("value", &value)?,
                ttl_seconds: expiry.map(seconds_until).transpose()?,
                if_revision: Some(current.as_ref().map_or(0, |old| old.revision)),
                metadata: current.map(|old| old.metadata),
            };
            match store::put(self.name, &write) {
                Ok(receipt) => return Ok(Changed { receipt, value }),
                Err(e) if e.code == ErrorCode::RevisionMismatch && attempt < UPDATE_ATTEMPTS => {}
                Err(e) => return Err(e.into()),
            }
            let ceiling_us = (1 << attempt).min(MAX_BACKOFF_MS) * 1000;
            // std's hasher is randomly keyed, which spares a dependency.
            let pause_us = RandomState::new().hash_one(attempt) % ceiling_us;
            std::thread::sleep(Duration::from_micros(pause_us));
            attempt += 1;
        }
    }

    /// Adds to an integer record in one step; an absent record counts as 0.
    pub fn increment(self, key: &str, by: i64) -> Result<Changed<i64>> {
        self.increment_with(Increment::new(key, by))
    }

    /// An increment with an expiry or a guard.
    pub fn increment_with(self, increment: Increment) -> Result<Changed<i64>> {
        let atomic::Counted { receipt, value } =
            atomic::update_counter(&increment.encode(self.name))?;
        Ok(Changed { receipt, value })
    }

    /// Applies a JSON Merge Patch (RFC 7396) to an existing record in one step.
    pub fn patch(
        self,
        key: &str,
        patch: &impl Serialize,
        if_revision: Option<u64>,
    ) -> Result<Changed<T>> {
        let patched = atomic::patch(self.name, key, &encode("patch", patch)?, if_revision)?;
        Ok(Changed { value: decode(key, &patched.value)?, receipt: patched.receipt })
    }

    /// The mutations after `resume_token`, or from the oldest kept, in commit order.
    pub fn changes(self, resume_token: Option<&str>, limit: Option<u32>) -> Result<ChangePage> {
        Ok(feed::changes(self.name, resume_token, limit)?)
    }

    /// A resume token for "from now on".
    pub fn latest_token(self) -> Result<String> {
        Ok(feed::latest_token(self.name)?)
    }

    fn read(self, key: &str, if_revision: Option<u64>) -> Result<Option<types::Entry>> {
        match store::get(self.name, key, if_revision) {
            Err(error) if error.code == ErrorCode::NotFound => Ok(None),
            result => Ok(Some(result?)),
        }
    }
}

/// The iterator of [`Namespace::scan`]. It ends after an error.
pub struct Scan<'a, T> {
    namespace: Namespace<'a, T>,
    next_page: Option<ListOptions>,
    items: std::vec::IntoIter<Item<T>>,
}

impl<T: Serialize + DeserializeOwned> Iterator for Scan<'_, T> {
    type Item = Result<Item<T>>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(item) = self.items.next() {
                return Some(Ok(item));
            }
            let options = self.next_page.take()?;
            let page = match self.namespace.list(&options) {
                Ok(page) => page,
                Err(error) => return Some(Err(error)),
            };
            self.items = page.items.into_iter();
            self.next_page =
                page.next_cursor.map(|next| ListOptions { cursor: Some(next), ..options });
        }
    }
}

pub(crate) fn entry<T: DeserializeOwned>(raw: types::Entry) -> Result<Entry<T>> {
    Ok(Entry {
        value: decode(&raw.key, &raw.value)?,
        metadata: decode(&raw.key, &raw.metadata)?,
        key: raw.key,
        revision: raw.revision,
        ttl_expires_at: raw.ttl_expires_at,
        created_at: raw.created_at,
        updated_at: raw.updated_at,
    })
}

pub(crate) fn item<T: DeserializeOwned>(raw: types::Item) -> Result<Item<T>> {
    Ok(Item {
        value: raw.value.map(|text| decode(&raw.key, &text)).transpose()?,
        metadata: raw.metadata.map(|text| decode(&raw.key, &text)).transpose()?,
        key: raw.key,
        revision: raw.revision,
        ttl_expires_at: raw.ttl_expires_at,
        created_at: raw.created_at,
        updated_at: raw.updated_at,
    })
}

/// Rounds to the nearest second, so that repeated updates push an expiry neither way.
pub(crate) fn seconds_until(timestamp: &str) -> Result<u32> {
    let instant = humantime::parse_rfc3339(timestamp)
        .map_err(|cause| Error::new(ErrorCode::InternalError, cause))?;
    let left = instant.duration_since(SystemTime::now()).unwrap_or_default();
    let seconds = (left + Duration::from_millis(500)).as_secs();
    Ok(seconds.clamp(MIN_TTL_SECONDS, MAX_TTL_SECONDS) as u32)
}
