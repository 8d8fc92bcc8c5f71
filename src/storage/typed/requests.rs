//! The options of the typed calls. Each only collects them; the operation checks them.

use crate::model::{Error, Result};
use crate::storage::{self, Edit, ListOptions, MutationRequest, QueryOptions};
use serde::Serialize;
use serde_json::Value;

pub(super) fn to_json(field: &str, value: &(impl Serialize + ?Sized)) -> Result<String> {
    serde_json::to_string(value).map_err(|error| {
        Error::invalid(field, format!("{field} cannot be written as JSON: {error}"))
    })
}

pub(super) fn mutation(
    namespace: &str,
    key: &str,
    guard: Option<u64>,
    edit: Edit,
) -> MutationRequest {
    MutationRequest { namespace: namespace.into(), key: key.into(), guard: guard.into(), edit }
}

/// A put, which may have metadata, an expiry and a guard.
#[derive(Debug)]
#[must_use]
pub struct Write<'a, T: ?Sized> {
    key: String,
    value: &'a T,
    metadata: Option<String>,
    ttl_seconds: Option<u64>,
    if_revision: Option<u64>,
}

impl<'a, T: Serialize + ?Sized> Write<'a, T> {
    /// Creates or replaces the whole record, so metadata or an expiry that is not given is cleared.
    pub fn new(key: impl Into<String>, value: &'a T) -> Self {
        Self { key: key.into(), value, metadata: None, ttl_seconds: None, if_revision: None }
    }

    /// A JSON object that listings can filter on.
    pub fn metadata(self, metadata: &Value) -> Self {
        Self { metadata: Some(metadata.to_string()), ..self }
    }

    /// The record expires after this long: from 60 seconds to 30 days.
    pub fn ttl_seconds(self, seconds: u64) -> Self {
        Self { ttl_seconds: Some(seconds), ..self }
    }

    /// Writes only if the record is at this revision; 0 means "only if absent".
    pub fn if_revision(self, revision: u64) -> Self {
        Self { if_revision: Some(revision), ..self }
    }

    /// The key, the guard and the change.
    pub(super) fn into_parts(self) -> Result<(String, Option<u64>, Edit)> {
        let Self { key, value, metadata, ttl_seconds, if_revision } = self;
        Ok((key, if_revision, Edit::Put { value: to_json("value", value)?, metadata, ttl_seconds }))
    }

    pub(super) fn into_request(self, namespace: &str) -> Result<MutationRequest> {
        let (key, guard, edit) = self.into_parts()?;
        Ok(mutation(namespace, &key, guard, edit))
    }
}

/// An addition to a counter, which may have an expiry and a guard.
#[derive(Clone, Debug)]
#[must_use]
pub struct Increment {
    key: String,
    by: i64,
    ttl_seconds: Option<u64>,
    if_revision: Option<u64>,
}

impl Increment {
    /// An absent record counts as 0.
    pub fn new(key: impl Into<String>, by: i64) -> Self {
        Self { key: key.into(), by, ttl_seconds: None, if_revision: None }
    }

    /// The counter expires this long after its creation. One that has an expiry keeps it.
    pub fn ttl_seconds(self, seconds: u64) -> Self {
        Self { ttl_seconds: Some(seconds), ..self }
    }

    /// Adds only if the counter is at this revision; 0 means "only if absent".
    pub fn if_revision(self, revision: u64) -> Self {
        Self { if_revision: Some(revision), ..self }
    }

    pub(super) fn into_request(self, namespace: &str) -> MutationRequest {
        let Self { key, by, ttl_seconds, if_revision } = self;
        mutation(namespace, &key, if_revision, Edit::Increment { by, ttl_seconds })
    }
}

/// Which page of a namespace to read.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Listing(pub(super) ListOptions);

impl Listing {
    /// The first 25 records.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only keys that begin with this.
    pub fn key_prefix(self, prefix: impl Into<String>) -> Self {
        Self(ListOptions { key_prefix: Some(prefix.into()), ..self.0 })
    }

    /// Only this key and greater ones, whatever the direction.
    pub fn start_key(self, key: impl Into<String>) -> Self {
        Self(ListOptions { start_key: Some(key.into()), ..self.0 })
    }

    /// Only keys less than this, whatever the direction.
    pub fn end_key(self, key: impl Into<String>) -> Self {
        Self(ListOptions { end_key: Some(key.into()), ..self.0 })
    }

    /// Only records whose metadata has each field of this object, with an equal value.
    pub fn metadata_filter(self, fields: &Value) -> Self {
        Self(ListOptions { metadata_filter: Some(fields.to_string()), ..self.0 })
    }

    /// In descending order.
    pub fn reverse(self) -> Self {
        Self(ListOptions { reverse: true, ..self.0 })
    }

    /// Leaves masked records out instead of failing.
    pub fn skip_masked(self) -> Self {
        Self(ListOptions { skip_masked: true, ..self.0 })
    }

    /// The size of the page, from 1 to 100.
    pub fn limit(self, records: u64) -> Self {
        Self(ListOptions { limit: Some(records), ..self.0 })
    }

    /// Continues after an earlier page of the same listing. `None` starts at the first.
    pub fn cursor(self, cursor: Option<String>) -> Self {
        Self(ListOptions { cursor, ..self.0 })
    }
}

/// Which page of an index to read. Each value to compare with is null, a boolean, a number or a
/// string, and they sort in that order.
#[derive(Clone, Debug)]
#[must_use]
pub struct Query(pub(super) QueryOptions);

impl Query {
    /// The first 25 records of the index that the manifest declares under this name.
    pub fn new(index: impl Into<String>) -> Self {
        let index = index.into();
        Self(QueryOptions {
            index,
            include_values: true,
            include_metadata: true,
            ..Default::default()
        })
    }

    /// Fixes one field of the index: the first call fixes the first field, and so on.
    pub fn equals(mut self, value: impl Into<Value>) -> Self {
        self.0.equals.push(value.into().to_string());
        self
    }

    /// The first field that is not fixed is at least this, whatever the direction.
    pub fn from(self, value: impl Into<Value>) -> Self {
        Self(QueryOptions { from: Some(value.into().to_string()), ..self.0 })
    }

    /// The first field that is not fixed is less than this, whatever the direction.
    pub fn to(self, value: impl Into<Value>) -> Self {
        Self(QueryOptions { to: Some(value.into().to_string()), ..self.0 })
    }

    /// The first field that is not fixed is a string that begins with this.
    pub fn prefix(self, prefix: impl Into<String>) -> Self {
        Self(QueryOptions { prefix: Some(prefix.into()), ..self.0 })
    }

    /// In descending order.
    pub fn reverse(self) -> Self {
        Self(QueryOptions { reverse: true, ..self.0 })
    }

    /// The size of the page, from 1 to 100.
    pub fn limit(self, records: u64) -> Self {
        Self(QueryOptions { limit: Some(records), ..self.0 })
    }

    /// Continues after an earlier page of the same query. `None` starts at the first.
    pub fn cursor(self, cursor: Option<String>) -> Self {
        Self(QueryOptions { cursor, ..self.0 })
    }
}

/// Which records to remove. It needs a prefix, a start or an end.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct KeyRange(pub(super) storage::KeyRange);

impl KeyRange {
    /// A range with no bounds yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only keys that begin with this. Every key begins with the empty text.
    pub fn key_prefix(self, prefix: impl Into<String>) -> Self {
        Self(storage::KeyRange { key_prefix: Some(prefix.into()), ..self.0 })
    }

    /// Only this key and greater ones.
    pub fn start_key(self, key: impl Into<String>) -> Self {
        Self(storage::KeyRange { start_key: Some(key.into()), ..self.0 })
    }

    /// Only keys less than this.
    pub fn end_key(self, key: impl Into<String>) -> Self {
        Self(storage::KeyRange { end_key: Some(key.into()), ..self.0 })
    }

    /// The most records that one call removes, from 1 to 1,000; 500 by default.
    pub fn limit(self, records: u64) -> Self {
        Self(storage::KeyRange { limit: Some(records), ..self.0 })
    }

    /// Leaves masked records in place instead of failing.
    pub fn skip_masked(self) -> Self {
        Self(storage::KeyRange { skip_masked: Some(true), ..self.0 })
    }
}
