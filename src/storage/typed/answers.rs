//! What the typed calls return.

use crate::model::write::{transaction, usage::InstallUsage};
use crate::model::{self, Millis, Record};
use crate::storage;
use crate::storage::ChangeKind;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub(super) fn time(Millis(millis): Millis) -> SystemTime {
    let distance = Duration::from_millis(millis.unsigned_abs());
    if millis < 0 { UNIX_EPOCH - distance } else { UNIX_EPOCH + distance }
}

/// A record's revision and times, after a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// Each write of the key raises it.
    pub revision: u64,
    /// `None` if the record never expires.
    pub expires_at: Option<SystemTime>,
    /// When the record was created. Replacing it does not change this.
    pub created_at: SystemTime,
    /// When the record was last written.
    pub updated_at: SystemTime,
}

impl Receipt {
    pub(super) fn new(receipt: model::Receipt) -> Self {
        Self {
            revision: receipt.revision,
            expires_at: receipt.expires_at.map(time),
            created_at: time(receipt.created_at),
            updated_at: time(receipt.updated_at),
        }
    }
}

/// A stored record.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Entry<T> {
    /// Its key in the namespace.
    pub key: String,
    /// Its value.
    pub value: T,
    /// A JSON object, which is empty unless the write gave one.
    pub metadata: Value,
    /// Each write of the key raises it.
    pub revision: u64,
    /// `None` if it never expires.
    pub expires_at: Option<SystemTime>,
    /// When it was created. Replacing it does not change this.
    pub created_at: SystemTime,
    /// When it was last written.
    pub updated_at: SystemTime,
}

impl<T: DeserializeOwned> Entry<T> {
    /// The record must have been read with its value and metadata.
    pub(super) fn read(record: &Record) -> serde_json::Result<Self> {
        let Receipt { revision, expires_at, created_at, updated_at } = Receipt::new(record.receipt);
        Ok(Self {
            key: record.key.clone(),
            value: serde_json::from_str(record.value.as_deref().unwrap_or_default())?,
            metadata: serde_json::from_str(record.metadata.as_deref().unwrap_or_default())?,
            revision,
            expires_at,
            created_at,
            updated_at,
        })
    }
}

/// A record as it is or was.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Revision<T> {
    /// The record.
    pub entry: Entry<T>,
    /// When it was replaced, was deleted or expired. `None` for the current one.
    pub ended_at: Option<SystemTime>,
    /// Whether that left the key without a record.
    pub removed: bool,
}

/// One group of a total.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Group {
    /// Its values of the total's `groupBy`.
    pub group: Vec<Value>,
    /// How many records it has.
    pub count: u64,
    /// Exact decimal numbers, as text.
    pub sums: Vec<String>,
}

impl Group {
    pub(super) fn new(storage::Group { group, count, sums }: storage::Group) -> Self {
        let group =
            group.iter().map(|it| serde_json::from_str(&it.0).unwrap_or_default()).collect();
        Self { group, count, sums: sums.into_iter().map(|it| it.0).collect() }
    }
}

/// The value that an increment or a patch has left.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Changed<T> {
    /// The whole new value.
    pub value: T,
    /// The record's new revision and times.
    pub receipt: Receipt,
}

/// What one mutation of a [`Transaction`](super::Transaction) did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// A record was created or replaced.
    Put(Receipt),
    /// The key now has no record.
    Deleted,
    /// A counter was added to.
    Incremented(Changed<i64>),
    /// A record was patched. Its value is JSON text, since a transaction knows no value's type.
    Patched(Changed<String>),
}

impl Outcome {
    pub(super) fn new(outcome: transaction::Outcome) -> Self {
        match outcome {
            transaction::Outcome::Put(receipt) => Self::Put(Receipt::new(receipt)),
            transaction::Outcome::Deleted(_) | transaction::Outcome::Job(_) => Self::Deleted,
            transaction::Outcome::Incremented(receipt, value) => {
                Self::Incremented(Changed { value, receipt: Receipt::new(receipt) })
            }
            transaction::Outcome::Patched(receipt, value) => {
                Self::Patched(Changed { value, receipt: Receipt::new(receipt) })
            }
        }
    }
}

/// One page of a listing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page<I> {
    /// In the order of the keys' bytes, or its reverse.
    pub items: Vec<I>,
    /// Give it to [`Listing::cursor`](super::Listing::cursor) for the next page. `None` on the last.
    pub next_cursor: Option<String>,
}

/// One page of a query.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Matches<T> {
    /// In the order of the index, or its reverse.
    pub items: Vec<Entry<T>>,
    /// Give it to [`Query::cursor`](super::Query::cursor) for the next page. `None` on the last.
    pub next_cursor: Option<String>,
    /// The namespace has masked records. They are left out, whether or not they would match.
    pub masked: bool,
}

/// One item of a namespace's change feed. It holds no value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// What happened.
    pub kind: ChangeKind,
    /// The record's key.
    pub key: String,
    /// The record's revision.
    pub revision: u64,
    /// When it happened.
    pub at: SystemTime,
}

/// One page of a namespace's change feed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Changes {
    /// In commit order. Empty when there is nothing new.
    pub items: Vec<Change>,
    /// Continues after these.
    pub resume_token: String,
}

impl Changes {
    pub(super) fn new(page: storage::ChangePage) -> Self {
        let items = page.items.into_iter().map(|it| Change {
            kind: it.kind,
            key: it.key,
            revision: it.revision,
            at: time(it.at),
        });
        Self { items: items.collect(), resume_token: page.resume_token }
    }
}

/// What an install holds, beside its limits.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// Its records.
    pub keys: u64,
    /// The size of their keys, values, metadata and index entries.
    pub bytes: u64,
    /// The install's quota of bytes.
    pub max_bytes: u64,
    /// Each namespace that it may read or write.
    pub namespaces: Vec<NamespaceUsage>,
}

/// What a namespace holds, beside its limits.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NamespaceUsage {
    /// Its name.
    pub namespace: String,
    /// Its records.
    pub keys: u64,
    /// Its quota of records.
    pub max_keys: u64,
    /// The size of their keys, values, metadata and index entries.
    pub bytes: u64,
    /// Its own quota of bytes, if it has one.
    pub max_bytes: Option<u64>,
}

impl Usage {
    pub(super) fn new(usage: InstallUsage) -> Self {
        let count = |number: i64| u64::try_from(number).unwrap_or(0);
        let namespaces = usage.namespaces.into_iter().map(|it| NamespaceUsage {
            namespace: it.namespace,
            keys: count(it.keys),
            max_keys: count(it.max_keys),
            bytes: count(it.bytes),
            max_bytes: it.max_bytes.map(count),
        });
        Self {
            keys: count(usage.keys),
            bytes: count(usage.bytes),
            max_bytes: count(usage.max_bytes),
            namespaces: namespaces.collect(),
        }
    }
}
