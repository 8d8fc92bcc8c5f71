//! Response bodies. The OpenAPI document is generated from these, doc comments included.

use super::requests::MutationType;
use crate::model::{
    Actor, Millis, Receipt, Record, values::json::Raw, write::transaction::Outcome,
};
use crate::storage::{HistoryPage, QueryPage, Revision};
use serde::Serialize;
use utoipa::ToSchema;

/// A record or the receipt of a write. `value` and `metadata` are present where they apply.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Record)]
pub struct RecordJson {
    namespace: String,
    key: String,
    pub revision: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Value, required = false)]
    value: Option<Raw>,
    /// True if `value` describes a file. A put of that value would replace the file with it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    pub file: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Object, required = false)]
    metadata: Option<Raw>,
    #[schema(value_type = Option<String>, format = DateTime, required)]
    ttl_expires_at: Option<Millis>,
    #[schema(value_type = String, format = DateTime)]
    created_at: Millis,
    #[schema(value_type = String, format = DateTime)]
    updated_at: Millis,
}

impl RecordJson {
    pub fn new(
        namespace: &str,
        Record { key, receipt, value, metadata, file, .. }: Record,
    ) -> Self {
        let Receipt { revision, expires_at, created_at, updated_at } = receipt;
        let (namespace, value, metadata) =
            (namespace.to_owned(), value.map(Raw), metadata.map(Raw));
        Self {
            namespace,
            key,
            revision,
            value,
            file: file.is_some(),
            metadata,
            ttl_expires_at: expires_at,
            created_at,
            updated_at,
        }
    }

    /// `None` for a delete.
    pub fn of_outcome(namespace: &str, key: String, outcome: Outcome) -> Option<Self> {
        let receipt = outcome.receipt()?;
        let value = match outcome {
            Outcome::Incremented(_, count) => Some(count.to_string()),
            Outcome::Patched(_, value) => Some(value),
            Outcome::Put(_) | Outcome::Deleted(_) | Outcome::Job(_) => None,
        };
        Some(Self::new(
            namespace,
            Record { key, receipt, value, metadata: None, masked: false, file: None },
        ))
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Page {
    pub items: Vec<RecordJson>,
    /// Null on the last page.
    #[schema(required)]
    pub next_cursor: Option<String>,
}

/// One page of a query.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Matches {
    items: Vec<RecordJson>,
    /// Null on the last page.
    #[schema(required)]
    next_cursor: Option<String>,
    /// The namespace has masked records. They are left out, whether or not they would match.
    masked: bool,
}

impl Matches {
    pub fn new(namespace: &str, QueryPage { records, next_cursor, masked }: QueryPage) -> Self {
        let items = records.into_iter().map(|record| RecordJson::new(namespace, record));
        Self { items: items.collect(), next_cursor, masked }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Found {
    /// A record or null for each key.
    pub items: Vec<Option<RecordJson>>,
}

#[derive(Serialize, ToSchema)]
pub struct Receipts {
    pub namespace: String,
    pub items: Vec<RecordJson>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = MutationResult)]
pub enum ResultJson {
    Written {
        #[serde(rename = "type")]
        kind: MutationType,
        #[serde(flatten)]
        record: RecordJson,
    },
    Deleted {
        #[serde(rename = "type")]
        #[schema(pattern = "^delete$")]
        kind: &'static str,
        namespace: String,
        key: String,
    },
    Job {
        #[serde(rename = "type")]
        kind: MutationType,
        /// For an `enqueue`.
        #[serde(rename = "jobId", skip_serializing_if = "Option::is_none")]
        job_id: Option<String>,
    },
}

impl ResultJson {
    pub fn new(kind: MutationType, namespace: String, key: String, outcome: Outcome) -> Self {
        match RecordJson::of_outcome(&namespace, key.clone(), outcome) {
            Some(record) => Self::Written { kind, record },
            None => Self::Deleted { kind: "delete", namespace, key },
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct CommitResults {
    /// One for each mutation.
    pub results: Vec<ResultJson>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Enqueued {
    /// Of the new job, or of the one with its key that waits already.
    pub job_id: String,
}

/// One page of a key's revisions.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Revisions {
    /// The newest first, beginning with the current one.
    items: Vec<RevisionJson>,
    /// Null on the last page.
    #[schema(required)]
    next_cursor: Option<String>,
    /// How far back the namespace's history reaches. Null if it keeps none.
    #[schema(value_type = Option<String>, format = DateTime, required)]
    since: Option<Millis>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Revision)]
struct RevisionJson {
    #[serde(flatten)]
    record: RecordJson,
    /// When it was replaced, was deleted or expired. Null for the current one.
    #[schema(value_type = Option<String>, format = DateTime, required)]
    ended_at: Option<Millis>,
    /// Whether that left the key without a record.
    removed: bool,
    /// For operators: the writer's `kind` and `id`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Object, required = false)]
    written_by: Option<Actor>,
}

impl Revisions {
    pub fn new(
        namespace: &str,
        HistoryPage { revisions, next_cursor, since }: HistoryPage,
    ) -> Self {
        let item = |Revision { record, ended_at, removed, written_by }| RevisionJson {
            record: RecordJson::new(namespace, record),
            ended_at,
            removed,
            written_by,
        };
        Self { items: revisions.into_iter().map(item).collect(), next_cursor, since }
    }
}
