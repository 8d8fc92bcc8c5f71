//! The contract's JSON form of each operation, shared by HTTP, the command line and embedders.

mod fields;
pub mod requests;
pub mod responses;

pub use fields::{Fields, Part};
use requests::{EnqueueBody, GetBody, HistoryBody, JobBody, MutationType};
use responses::{Enqueued, Revisions};

use super::{Edit, FeedStart, MutationRequest, Storage};
use crate::model::{Error, Guard, Result, write::transaction::Outcome};
use requests::{
    BulkPutBody, ChangesBody, CommitBody, GetManyBody, GuardBody, IncrementBody, ListBody,
    PatchBody, PutBody, QueryBody,
};
use responses::{CommitResults, Found, Matches, Page, Receipts, RecordJson, ResultJson};
use serde::{Deserialize, Serialize};
use std::fmt;

/// The storage operations, as the field `operation` names them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Operation {
    Put,
    Get,
    List,
    Delete,
    BulkPut,
    GetMany,
    Increment,
    Patch,
    Commit,
    Changes,
    Usage,
    Query,
    DeleteRange,
    Enqueue,
    GetJob,
    CancelJob,
    History,
    Totals,
}

impl Operation {
    /// Whether it is about one record, and so can take a guard.
    pub fn names_a_record(self) -> bool {
        matches!(self, Self::Put | Self::Get | Self::Delete | Self::Increment | Self::Patch)
    }

    pub fn only_reads(self) -> bool {
        matches!(
            self,
            Self::Get
                | Self::List
                | Self::GetMany
                | Self::Changes
                | Self::Usage
                | Self::Query
                | Self::GetJob
                | Self::History
                | Self::Totals
        )
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}

/// What a request is about. REST gives this in the path and headers, the others in the body.
pub struct Address {
    pub operation: Operation,
    pub namespace: Option<String>,
    pub key: Option<String>,
    /// What is demanded outside the operation's own fields. It is empty unless one record is named.
    pub guard: Guard,
}

/// What an operation answers.
pub struct Reply {
    /// A delete has none.
    pub json: Option<String>,
    /// Of the record, when the answer is about one.
    pub revision: Option<u64>,
    /// Whether a delete found a record.
    pub deleted: bool,
}

pub fn required<T>(field: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| Error::invalid(field, format!("{field} is missing")))
}

/// The revision that either of two places gives. If both give one, they must agree.
pub fn one_guard(first: Option<u64>, second: Option<u64>) -> Result<Option<u64>> {
    if first.zip(second).is_some_and(|(first, second)| first != second) {
        return Err(Error::invalid(
            "ifRevision",
            "the request gives two different revisions as its guard",
        ));
    }
    Ok(first.or(second))
}

fn answer(body: impl Serialize) -> Result<Reply> {
    let damaged = |error| Error::internal("a stored record is damaged").caused_by(error).in_doubt();
    Ok(Reply {
        json: Some(serde_json::to_string(&body).map_err(damaged)?),
        revision: None,
        deleted: false,
    })
}

fn answer_with_record(record: RecordJson) -> Result<Reply> {
    Ok(Reply { revision: Some(record.revision), ..answer(record)? })
}

impl Storage {
    /// Runs one operation given as the contract's JSON, such as
    /// `{"operation": "get", "namespace": "settings", "key": "theme"}`.
    ///
    /// The answer is JSON text too, so stored values keep their exact form. A delete has none.
    pub async fn call(&self, request: &str) -> Result<Option<String>> {
        let fields = Fields::new(Part::Body, request)?;
        Ok(self.execute(fields.address()?, &fields).await?.json)
    }

    pub(crate) async fn execute(&self, address: Address, fields: &Fields<'_>) -> Result<Reply> {
        fields.check(&address, fields.part())?;
        let Address { operation, namespace, key, guard } = address;
        let guard_with = |in_body| -> Result<Guard> {
            Ok(Guard { revision: one_guard(guard.revision, in_body)?, ..guard })
        };
        let namespace = match operation {
            Operation::Commit
            | Operation::Usage
            | Operation::Enqueue
            | Operation::GetJob
            | Operation::CancelJob => String::new(),
            _ => required("namespace", namespace)?,
        };
        let (in_body, edit) = match operation {
            Operation::Put => fields.read::<PutBody>()?.into_edit(),
            Operation::Delete => (fields.read::<GuardBody>()?.if_revision, Edit::Delete),
            Operation::Increment => {
                let IncrementBody { by, ttl_seconds, if_revision } = fields.read()?;
                (if_revision, Edit::Increment { by, ttl_seconds })
            }
            Operation::Patch => {
                let PatchBody { patch, if_revision } = fields.read()?;
                (if_revision, Edit::Patch(patch.0))
            }
            Operation::Get => {
                let GetBody { if_revision, at } = fields.read()?;
                let (key, guard) = (required("key", key)?, guard_with(if_revision)?);
                let record = match at {
                    Some(at) => Box::pin(self.get_at(&namespace, &key, at, &guard)).await?,
                    None => self.get(&namespace, key, guard).await?,
                };
                return answer_with_record(RecordJson::new(&namespace, record));
            }
            Operation::History => {
                let (HistoryBody { cursor, limit }, key) = (fields.read()?, required("key", key)?);
                let page =
                    Box::pin(self.history(&namespace, &key, limit, cursor.as_deref())).await?;
                return answer(Revisions::new(&namespace, page));
            }
            Operation::GetMany => {
                let found = self.get_many(&namespace, fields.read::<GetManyBody>()?.keys).await?;
                let items =
                    found.into_iter().map(|it| it.map(|it| RecordJson::new(&namespace, it)));
                return answer(Found { items: items.collect() });
            }
            Operation::List => {
                let (page, next_cursor) =
                    self.list(&namespace, fields.read::<ListBody>()?.into()).await?;
                let items = page.into_iter().map(|record| RecordJson::new(&namespace, record));
                return answer(Page { items: items.collect(), next_cursor });
            }
            Operation::Query => {
                let page = self.query(&namespace, fields.read::<QueryBody>()?.into()).await?;
                return answer(Matches::new(&namespace, page));
            }
            Operation::Totals => {
                return answer(Box::pin(self.totals(&namespace, &fields.read()?)).await?);
            }
            Operation::DeleteRange => {
                return answer(self.delete_range(&namespace, fields.read()?).await?);
            }
            Operation::BulkPut => {
                return answer(self.execute_bulk_put(&namespace, fields.read()?).await?);
            }
            Operation::Commit => return answer(self.execute_commit(fields.read()?).await?),
            Operation::Changes => {
                let body: ChangesBody = fields.read()?;
                let (limit, start): (_, FeedStart) = (body.limit, body.into());
                return answer(self.changes(&namespace, start, limit).await?);
            }
            Operation::Usage => return answer(self.install_usage().await?),
            Operation::Enqueue => {
                return answer(Enqueued {
                    job_id: self.enqueue_job(fields.read::<EnqueueBody>()?.into()).await?,
                });
            }
            Operation::GetJob => return answer(self.job(&fields.read::<JobBody>()?.job_id).await?),
            Operation::CancelJob => {
                self.cancel_job(&fields.read::<JobBody>()?.job_id).await?;
                return Ok(Reply { json: None, revision: None, deleted: true });
            }
        };
        let (key, guard) = (required("key", key)?, guard_with(in_body)?);
        let request =
            MutationRequest { namespace: namespace.clone(), key: key.clone(), guard, edit };
        let outcome = self.mutate(request).await?;
        let deleted = matches!(outcome, Outcome::Deleted(true));
        let record = RecordJson::of_outcome(&namespace, key, outcome);
        record.map_or(Ok(Reply { json: None, revision: None, deleted }), answer_with_record)
    }

    async fn execute_bulk_put(&self, namespace: &str, body: BulkPutBody) -> Result<Receipts> {
        let keys: Vec<_> = body.items.iter().map(|item| item.key.clone()).collect();
        let outcomes =
            self.bulk_put(namespace, body.items.into_iter().map(Into::into).collect()).await?;
        let items = keys
            .into_iter()
            .zip(outcomes)
            .filter_map(|(key, it)| RecordJson::of_outcome(namespace, key, it));
        Ok(Receipts { namespace: namespace.to_owned(), items: items.collect() })
    }

    async fn execute_commit(&self, body: CommitBody) -> Result<CommitResults> {
        let kinds = body.kinds();
        let (checks, mutations, jobs) = body.into_requests()?;
        let names: Vec<_> =
            mutations.iter().map(|it| (it.namespace.clone(), it.key.clone())).collect();
        let (outcomes, ids) = self.commit(checks, mutations, jobs).await?;
        let (mut changed, mut ids) = (names.into_iter().zip(outcomes), ids.into_iter());
        let result = |kind| match kind {
            MutationType::Enqueue => Some(ResultJson::Job { kind, job_id: ids.next() }),
            MutationType::Finish => Some(ResultJson::Job { kind, job_id: None }),
            _ => changed
                .next()
                .map(|((namespace, key), it)| ResultJson::new(kind, namespace, key, it)),
        };
        Ok(CommitResults { results: kinds.into_iter().filter_map(result).collect() })
    }
}
