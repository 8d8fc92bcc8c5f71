//! Request bodies. The OpenAPI document is generated from these, doc comments included.

use super::required;
use crate::model::limits::{BULK_ITEMS, COMMIT_ITEMS, GET_MANY_KEYS, INDEX_FIELDS};
use crate::model::values::{json::Raw, whole};
use crate::model::{Millis, Result, input::list};
use crate::storage::jobs::{JobRequest, JobRequests};
use crate::storage::{CheckRequest, Edit, FeedStart, ListOptions, MutationRequest, QueryOptions};
use serde::Deserialize;
use utoipa::ToSchema;

fn put(value: Raw, metadata: Option<Raw>, ttl_seconds: Option<u64>) -> Edit {
    Edit::Put { value: value.0, metadata: metadata.map(|it| it.0), ttl_seconds }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct GuardBody {
    /// Act only if the record is at this revision.
    #[serde(default, deserialize_with = "whole::optional")]
    pub if_revision: Option<u64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct GetBody {
    /// Answer only if the record is at this revision.
    #[serde(default, deserialize_with = "whole::optional")]
    pub if_revision: Option<u64>,
    /// The record as it was at this time, in a namespace that keeps history.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub at: Option<Millis>,
}

#[derive(Deserialize, ToSchema)]
pub struct HistoryBody {
    /// The `nextCursor` of the previous page for the same key.
    pub cursor: Option<String>,
    #[schema(minimum = 1, maximum = 100)]
    #[serde(default, deserialize_with = "whole::optional")]
    pub limit: Option<u64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PutBody {
    /// Any JSON, up to 65,536 bytes and 64 levels.
    #[schema(value_type = Value)]
    value: Raw,
    /// Up to 4,096 bytes.
    #[schema(value_type = Option<Object>)]
    metadata: Option<Raw>,
    #[schema(minimum = 60, maximum = 2592000)]
    #[serde(default, deserialize_with = "whole::optional")]
    ttl_seconds: Option<u64>,
    /// Write only if the record is at this revision; 0 means "only if absent".
    #[serde(default, deserialize_with = "whole::optional")]
    if_revision: Option<u64>,
}

impl PutBody {
    pub fn into_edit(self) -> (Option<u64>, Edit) {
        (self.if_revision, put(self.value, self.metadata, self.ttl_seconds))
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", expecting = "an object with a key and a value")]
pub struct BulkItem {
    #[schema(min_length = 1, max_length = 128)]
    pub key: String,
    #[schema(value_type = Value)]
    value: Raw,
    #[schema(value_type = Option<Object>)]
    metadata: Option<Raw>,
    #[schema(minimum = 60, maximum = 2592000)]
    #[serde(default, deserialize_with = "whole::optional")]
    ttl_seconds: Option<u64>,
    #[serde(default, deserialize_with = "whole::optional")]
    if_revision: Option<u64>,
}

impl From<BulkItem> for (String, Option<u64>, Edit) {
    fn from(item: BulkItem) -> Self {
        (item.key, item.if_revision, put(item.value, item.metadata, item.ttl_seconds))
    }
}

#[derive(Deserialize, ToSchema)]
pub struct BulkPutBody {
    /// Distinct keys, 512 KiB in all.
    #[schema(min_items = 1, max_items = 20)]
    #[serde(deserialize_with = "list::required::<_, _, BULK_ITEMS>")]
    pub items: Vec<BulkItem>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ListBody {
    /// The `nextCursor` of the previous page of the same listing.
    cursor: Option<String>,
    #[schema(minimum = 1, maximum = 100)]
    #[serde(default, deserialize_with = "whole::optional")]
    limit: Option<u64>,
    #[schema(max_length = 128)]
    key_prefix: Option<String>,
    /// Inclusive, in either direction.
    #[schema(max_length = 128)]
    start_key: Option<String>,
    /// Exclusive, in either direction.
    #[schema(max_length = 128)]
    end_key: Option<String>,
    /// A JSON object: only records whose metadata has each of its fields, equal.
    #[schema(value_type = Option<Object>)]
    metadata_filter: Option<Raw>,
    include_values: Option<bool>,
    include_metadata: Option<bool>,
    reverse: Option<bool>,
    /// Leave masked records out instead of failing.
    skip_masked: Option<bool>,
}

impl From<ListBody> for ListOptions {
    fn from(body: ListBody) -> Self {
        Self {
            cursor: body.cursor,
            limit: body.limit,
            key_prefix: body.key_prefix,
            start_key: body.start_key,
            end_key: body.end_key,
            metadata_filter: body.metadata_filter.map(|it| it.0),
            include_values: body.include_values.unwrap_or(false),
            include_metadata: body.include_metadata.unwrap_or(false),
            reverse: body.reverse.unwrap_or(false),
            skip_masked: body.skip_masked.unwrap_or(false),
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct QueryBody {
    /// The index's name in the manifest.
    index: String,
    /// Values for the index's leading fields: each null, a boolean, a number or a string.
    #[schema(value_type = Option<Vec<Value>>, max_items = 4)]
    #[serde(default, deserialize_with = "list::optional::<_, _, INDEX_FIELDS>")]
    equals: Option<Vec<Raw>>,
    /// On the next field, inclusive, in either direction. Null is a value, the least of all.
    #[serde(default, deserialize_with = "Raw::even_null")]
    #[schema(value_type = Value)]
    from: Option<Raw>,
    /// On the next field, exclusive, in either direction. Null is a value, the least of all.
    #[serde(default, deserialize_with = "Raw::even_null")]
    #[schema(value_type = Value)]
    to: Option<Raw>,
    /// Only records whose next field is a string that begins with this.
    prefix: Option<String>,
    /// The `nextCursor` of the previous page of the same query.
    cursor: Option<String>,
    #[schema(minimum = 1, maximum = 100)]
    #[serde(default, deserialize_with = "whole::optional")]
    limit: Option<u64>,
    include_values: Option<bool>,
    include_metadata: Option<bool>,
    reverse: Option<bool>,
}

impl From<QueryBody> for QueryOptions {
    fn from(body: QueryBody) -> Self {
        Self {
            index: body.index,
            equals: body.equals.into_iter().flatten().map(|it| it.0).collect(),
            from: body.from.map(|it| it.0),
            to: body.to.map(|it| it.0),
            prefix: body.prefix,
            cursor: body.cursor,
            limit: body.limit,
            reverse: body.reverse.unwrap_or(false),
            include_values: body.include_values.unwrap_or(false),
            include_metadata: body.include_metadata.unwrap_or(false),
        }
    }
}

#[derive(Deserialize, ToSchema)]
pub struct GetManyBody {
    #[schema(max_items = 100)]
    #[serde(deserialize_with = "list::required::<_, _, GET_MANY_KEYS>")]
    pub keys: Vec<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct IncrementBody {
    #[serde(deserialize_with = "whole::required")]
    pub by: i64,
    /// Counted from the counter's creation. A counter that has an expiry keeps it.
    #[schema(minimum = 60, maximum = 2592000)]
    #[serde(default, deserialize_with = "whole::optional")]
    pub ttl_seconds: Option<u64>,
    #[serde(default, deserialize_with = "whole::optional")]
    pub if_revision: Option<u64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PatchBody {
    /// A JSON Merge Patch (RFC 7396).
    #[schema(value_type = Value)]
    pub patch: Raw,
    #[serde(default, deserialize_with = "whole::optional")]
    pub if_revision: Option<u64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ChangesBody {
    /// Continue after this; without it, start at the oldest change kept.
    pub resume_token: Option<String>,
    /// Without a token, start at the present instead.
    latest: Option<bool>,
    #[schema(minimum = 1, maximum = 1000)]
    #[serde(default, deserialize_with = "whole::optional")]
    pub limit: Option<u64>,
}

impl From<ChangesBody> for FeedStart {
    fn from(body: ChangesBody) -> Self {
        let without_token = if body.latest == Some(true) { Self::Latest } else { Self::Oldest };
        body.resume_token.map_or(without_token, Self::After)
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", expecting = "an object with a namespace, a key and ifRevision")]
pub struct CommitCheck {
    namespace: String,
    key: String,
    /// 0 means "absent".
    #[serde(deserialize_with = "whole::required")]
    if_revision: u64,
}

#[derive(Clone, Copy, Deserialize, serde::Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum MutationType {
    Put,
    Delete,
    Increment,
    Patch,
    Enqueue,
    /// Ends the job that is running, and only if this run still owns it.
    Finish,
}

/// The fields are those of the operation that `type` names.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", expecting = "an object with a type, a namespace and a key")]
pub struct CommitMutation {
    #[serde(rename = "type")]
    kind: MutationType,
    /// For all but `enqueue` and `finish`, with `key`.
    namespace: Option<String>,
    key: Option<String>,
    #[serde(default, deserialize_with = "whole::optional")]
    if_revision: Option<u64>,
    #[serde(default, deserialize_with = "Raw::even_null")]
    #[schema(value_type = Value)]
    value: Option<Raw>,
    #[schema(value_type = Option<Object>)]
    metadata: Option<Raw>,
    /// For a put or an increment.
    #[schema(minimum = 60, maximum = 2592000)]
    #[serde(default, deserialize_with = "whole::optional")]
    ttl_seconds: Option<u64>,
    #[serde(default, deserialize_with = "whole::optional")]
    by: Option<i64>,
    #[serde(default, deserialize_with = "Raw::even_null")]
    #[schema(value_type = Value)]
    patch: Option<Raw>,
    queue: Option<String>,
    #[serde(default, deserialize_with = "Raw::even_null")]
    #[schema(value_type = Value)]
    payload: Option<Raw>,
    #[serde(default, deserialize_with = "whole::optional")]
    delay_seconds: Option<u64>,
    group: Option<String>,
}

#[derive(Deserialize, ToSchema)]
pub struct CommitBody {
    #[schema(max_items = 100)]
    #[serde(default, deserialize_with = "list::optional::<_, _, COMMIT_ITEMS>")]
    checks: Option<Vec<CommitCheck>>,
    #[schema(max_items = 100)]
    #[serde(default, deserialize_with = "list::optional::<_, _, COMMIT_ITEMS>")]
    mutations: Option<Vec<CommitMutation>>,
}

impl CommitBody {
    pub fn kinds(&self) -> Vec<MutationType> {
        self.mutations.iter().flatten().map(|it| it.kind).collect()
    }

    pub fn into_requests(self) -> Result<(Vec<CheckRequest>, Vec<MutationRequest>, JobRequests)> {
        let check = |it: CommitCheck| CheckRequest {
            namespace: it.namespace,
            key: it.key,
            revision: it.if_revision,
        };
        let (mut mutations, mut jobs) = (Vec::new(), JobRequests::default());
        for (at, it) in self.mutations.into_iter().flatten().enumerate() {
            let field = |name| format!("mutations[{at}].{name}");
            let edit = match it.kind {
                MutationType::Put => {
                    put(required(&field("value"), it.value)?, it.metadata, it.ttl_seconds)
                }
                MutationType::Delete => Edit::Delete,
                MutationType::Increment => Edit::Increment {
                    by: required(&field("by"), it.by)?,
                    ttl_seconds: it.ttl_seconds,
                },
                MutationType::Patch => Edit::Patch(required(&field("patch"), it.patch)?.0),
                MutationType::Enqueue => {
                    let (queue, payload) = (
                        required(&field("queue"), it.queue)?,
                        required(&field("payload"), it.payload)?,
                    );
                    let CommitMutation { delay_seconds, key, group, .. } = it;
                    jobs.enqueue
                        .push(EnqueueBody { queue, payload, delay_seconds, key, group }.into());
                    continue;
                }
                MutationType::Finish => {
                    jobs.finish = true;
                    continue;
                }
            };
            let (namespace, key) =
                (required(&field("namespace"), it.namespace)?, required(&field("key"), it.key)?);
            mutations.push(MutationRequest { namespace, key, guard: it.if_revision.into(), edit });
            jobs.places.push(at);
        }
        Ok((self.checks.into_iter().flatten().map(check).collect(), mutations, jobs))
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct EnqueueBody {
    /// The queue's name in the manifest.
    queue: String,
    /// Any JSON, up to 65,536 bytes and 64 levels.
    #[schema(value_type = Value)]
    payload: Raw,
    #[schema(maximum = 2592000)]
    #[serde(default, deserialize_with = "whole::optional")]
    delay_seconds: Option<u64>,
    /// While a job of the queue with this key waits, that one is the answer.
    #[schema(min_length = 1, max_length = 256)]
    key: Option<String>,
    /// The jobs of one group run one at a time, in order.
    #[schema(min_length = 1, max_length = 256)]
    group: Option<String>,
}

impl From<EnqueueBody> for JobRequest {
    fn from(EnqueueBody { queue, payload, delay_seconds, key, group }: EnqueueBody) -> Self {
        Self { queue, payload: payload.0, delay_seconds, key, group }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct JobBody {
    pub job_id: String,
}
