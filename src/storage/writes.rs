//! put, delete, increment, patch, bulk-put and commit: each checks its input and makes a transaction.

use super::jobs::JobRequests;
use super::{Call, Kind, Permit, Storage, traced_path};
use crate::model::text::{clipped, quoted};
use crate::model::write::transaction::{
    Action, Check, ItemFailure, List, Mode, Mutation, Outcome, Refusal, Transaction,
};
use crate::model::{
    Content, Document, Error, ErrorCode, Guard, Metadata, Reason, Receipt, Result, Schema,
    Writable, limits, values::bytes::Encoded,
};
use serde_json::{Value, json};
use std::{collections::HashSet, sync::Arc};

/// A change as the caller sent it, not yet checked.
#[derive(Clone)]
pub enum Edit {
    Put {
        value: String,
        metadata: Option<String>,
        ttl_seconds: Option<u64>,
    },
    /// An operator's put, which sets the record's times of creation and expiry as instants.
    PutBack {
        value: String,
        metadata: String,
        times: Receipt,
    },
    /// A put through a door whose values are any bytes.
    PutBytes(Encoded),
    /// The commit of an upload.
    PutFile {
        /// As it is stored.
        value: String,
        metadata: Option<String>,
        ttl_seconds: Option<u64>,
    },
    Delete,
    Increment {
        by: i64,
        ttl_seconds: Option<u64>,
    },
    IncrementUnsigned(u64),
    Patch(String),
}

/// A change to one key as a door passes it on, neither authorized nor checked yet.
pub struct MutationRequest {
    pub namespace: String,
    pub key: String,
    pub guard: Guard,
    pub edit: Edit,
}

/// A commit's condition on a key as a door passes it on. Revision 0 means absent.
pub struct CheckRequest {
    pub namespace: String,
    pub key: String,
    pub revision: u64,
}

/// What tells bulk-put and commit apart.
struct Shape {
    field: &'static str,
    max_items: usize,
    max_bytes: usize,
}

const BULK: Shape =
    Shape { field: "items", max_items: limits::BULK_ITEMS, max_bytes: limits::BULK_BYTES };
const COMMIT: Shape =
    Shape { field: "mutations", max_items: limits::COMMIT_ITEMS, max_bytes: limits::COMMIT_BYTES };

impl Edit {
    fn operation(&self) -> &'static str {
        match self {
            Self::Put { .. } | Self::PutBack { .. } | Self::PutBytes(_) | Self::PutFile { .. } => {
                "put"
            }
            Self::Delete => "delete",
            Self::Increment { .. } | Self::IncrementUnsigned(_) => "increment",
            Self::Patch(_) => "patch",
        }
    }

    pub async fn check(&self, schema: Option<&Arc<Schema>>) -> Result<Action> {
        Ok(match self {
            Self::Put { value, metadata, ttl_seconds } => {
                let ttl_ms = ttl_seconds.map(ttl_millis).transpose()?;
                Action::Put { content: content(value, metadata.as_deref(), schema).await?, ttl_ms }
            }
            Self::PutBack { value, metadata, times } => Action::PutBack {
                content: content(value, Some(metadata), schema).await?,
                receipt: *times,
            },
            Self::PutBytes(Encoded { value, metadata }) => {
                let content = content(value, metadata.as_deref(), schema).await?;
                Action::Put { content, ttl_ms: None }
            }
            Self::PutFile { value, metadata, ttl_seconds } => {
                if schema.is_some() {
                    return Err(Error::invalid(
                        "value",
                        "value is too large to be checked against the namespace's schema",
                    ));
                }
                let content = Content {
                    value: value.clone(),
                    metadata: Metadata::parse("metadata", metadata.as_deref())?,
                };
                Action::Put { content, ttl_ms: ttl_seconds.map(ttl_millis).transpose()? }
            }
            Self::Delete => Action::Delete,
            Self::Increment { by, ttl_seconds } => {
                Action::Increment { by: *by, ttl_ms: ttl_seconds.map(ttl_millis).transpose()? }
            }
            Self::IncrementUnsigned(by) => Action::IncrementUnsigned(*by),
            Self::Patch(patch) => {
                Action::Patch(Document::parse("patch", patch, limits::VALUE_BYTES)?)
            }
        })
    }
}

async fn content(
    value: &str,
    metadata: Option<&str>,
    schema: Option<&Arc<Schema>>,
) -> Result<Content> {
    let (value, metadata) = (Document::value(value)?, Metadata::parse("metadata", metadata)?);
    if let Some(schema) = schema {
        schema.check(&value).await?;
    }
    Ok(Content { value: value.into_string(), metadata })
}

fn ttl_millis(seconds: u64) -> Result<i64> {
    if limits::TTL_SECONDS.contains(&seconds) {
        return Ok(seconds as i64 * 1000);
    }
    let (least, most) = limits::TTL_SECONDS.into_inner();
    Err(Error::invalid(
        "ttlSeconds",
        format!("ttlSeconds must be from {least} to {most} (30 days)"),
    ))
}

impl MutationRequest {
    fn authorize(&self, permit: &Permit) -> Result<Writable> {
        // These answer with the stored value, which a write-only grant must not reveal.
        if matches!(self.edit, Edit::Increment { .. } | Edit::IncrementUnsigned(_) | Edit::Patch(_))
        {
            permit.read_values(&self.namespace)?;
        }
        permit.write(&self.namespace)
    }

    pub(super) async fn check(
        &self,
        permit: &Permit,
        index: usize,
        space: Writable,
    ) -> Result<Mutation> {
        if let Edit::Put { value: json, .. }
        | Edit::PutBytes(Encoded { value: json, .. })
        | Edit::Patch(json) = &self.edit
        {
            permit.note_seen(&space, json);
        }
        let keys = match self.edit {
            Edit::Delete => permit.reachable_keys(&space),
            _ => permit.writable_keys(&space),
        };
        let edit = match &self.edit {
            Edit::PutBytes(bytes) if !space.indexes.is_empty() => {
                &Edit::PutBytes(bytes.for_indexes()?)
            }
            Edit::PutBack { .. } if space.holds_files => {
                return Err(Error::invalid(
                    "namespace",
                    "this namespace holds files; upload one instead",
                ));
            }
            edit => edit,
        };
        Ok(Mutation {
            index,
            key: keys.key(self.key.clone())?,
            guard: self.guard.clone(),
            action: edit.check(space.schema.as_ref()).await?,
            space,
        })
    }
}

impl Storage {
    /// One put, delete, increment or patch.
    pub(crate) async fn mutate(&self, request: MutationRequest) -> Result<Outcome> {
        let call =
            Call::new(request.edit.operation(), Kind::Write, &[&request.namespace, &request.key]);
        let request = &request;
        self.run_fenced(call, |permit| async move {
            let space = request.authorize(&permit)?;
            let mutations = vec![request.check(&permit, 0, space).await?];
            let transaction = self.transaction(&permit, Vec::new(), mutations, Mode::Commit);
            let outcomes = permit.submit(transaction).await;
            outcomes
                .map_err(Refusal::into_first)?
                .pop()
                .ok_or_else(|| Error::internal("no outcome").in_doubt())
        })
        .await
    }

    /// `items` gives each put's key, guard and content.
    pub(crate) async fn bulk_put(
        &self,
        namespace: &str,
        items: Vec<(String, Option<u64>, Edit)>,
    ) -> Result<Vec<Outcome>> {
        let request = |(key, guard, edit)| MutationRequest {
            namespace: namespace.to_owned(),
            key,
            guard: Guard::from(guard),
            edit,
        };
        let requests = &items.into_iter().map(request).collect::<Vec<_>>();
        self.run_fenced(Call::new("bulkPut", Kind::Write, &[namespace]), |permit| async move {
            permit.write(namespace)?;
            limits::check_count(BULK.field, requests.len(), BULK.max_items)?;
            self.write_all(&permit, &BULK, Vec::new(), requests, &JobRequests::default()).await
        })
        .await
    }

    /// Gives the outcomes of the mutations, and the ids of the jobs that were enqueued.
    pub(crate) async fn commit(
        &self,
        checks: Vec<CheckRequest>,
        mutations: Vec<MutationRequest>,
        jobs: JobRequests,
    ) -> Result<(Vec<Outcome>, Vec<String>)> {
        let (checks, mutations, jobs) = (&checks, &mutations, &jobs);
        let call = Call::described("commit", Kind::Write, || traced_steps(checks, mutations));
        self.run_fenced(call, |permit| async move {
            limits::check_count("checks", checks.len(), COMMIT.max_items)?;
            limits::check_count(COMMIT.field, mutations.len() + jobs.count(), COMMIT.max_items)?;
            let mut checked = Vec::new();
            for (at, CheckRequest { namespace, key, revision }) in checks.iter().enumerate() {
                let space = permit.read(namespace)?;
                let key = permit.reachable_keys(&space).key(key.clone());
                let key = key.map_err(|error| error.at(format!("checks[{at}]")))?;
                checked.push(Check { space, key, revision: *revision });
            }
            let mut outcomes = self.write_all(&permit, &COMMIT, checked, mutations, jobs).await?;
            if !jobs.enqueue.is_empty() {
                self.announce_jobs(&permit);
            }
            let answers = outcomes.split_off(mutations.len()).into_iter();
            Ok((outcomes, answers.filter_map(|it| it.into_job_answer()?.id).collect()))
        })
        .await
    }

    /// Checks several mutations, and commits all or none. A refusal lists every item at fault.
    async fn write_all(
        &self,
        permit: &Permit,
        shape: &Shape,
        checks: Vec<Check>,
        requests: &[MutationRequest],
        jobs: &JobRequests,
    ) -> Result<Vec<Outcome>> {
        let refuse = |why: String| Error::invalid(shape.field, format!("{} {why}", shape.field));
        if checks.is_empty() && requests.is_empty() && jobs.count() == 0 {
            return Err(refuse("is empty".into()));
        }
        let spaces = requests.iter().map(|it| it.authorize(permit)).collect::<Result<Vec<_>>>()?;
        let mut seen = HashSet::new();
        if let Some(again) = requests.iter().find(|it| !seen.insert((&it.namespace, &it.key))) {
            return Err(refuse(format!("names key {} more than once", quoted(&again.key))));
        }
        let name = |namespace: &str, key: &str| {
            (namespace.to_owned(), clipped(key, limits::STORED_KEY_CHARS).into_owned())
        };
        let names = Names {
            checks: checks.iter().map(|it| name(&it.space.name, &it.key)).collect(),
            mutations: requests.iter().map(|it| name(&it.namespace, &it.key)).collect(),
            field: shape.field,
            places: jobs.places.clone(),
        };
        let jobs =
            self.check_jobs(permit, jobs).map_err(|error| error.at("nothing was written"))?;

        let (mut mutations, mut failures) = (Vec::new(), Vec::new());
        let mut bytes: usize = checks.iter().map(|check| check.key.len()).sum();
        bytes += jobs.iter().flat_map(|it| &it.steps).map(|it| it.size()).sum::<usize>();
        let too_large = || Err(refuse(format!("total more than {} bytes", shape.max_bytes)));
        if bytes > shape.max_bytes {
            return too_large();
        }
        for (index, (request, space)) in requests.iter().zip(spaces).enumerate() {
            match request.check(permit, index, space).await {
                Ok(mutation) => {
                    bytes += mutation.size();
                    mutations.push(mutation);
                }
                Err(error) if error.code() == ErrorCode::InternalError => return Err(error),
                Err(error) => failures.push(ItemFailure { list: List::Mutations, index, error }),
            }
            if bytes > shape.max_bytes {
                return too_large();
            }
        }
        // The valid items are still tried, so that the caller hears of every refusal at once.
        let mode = if failures.is_empty() { Mode::Commit } else { Mode::Rehearse };
        match permit
            .submit(Transaction { jobs, ..self.transaction(permit, checks, mutations, mode) })
            .await
        {
            Ok(outcomes) => Ok(outcomes),
            Err(Refusal::Whole(error)) => Err(error),
            Err(Refusal::Items(more)) => {
                failures.extend(more);
                failures.sort_by_key(|failure| (failure.list, failure.index));
                Err(names.report(&failures))
            }
        }
    }

    pub(super) fn transaction(
        &self,
        permit: &Permit,
        checks: Vec<Check>,
        mutations: Vec<Mutation>,
        mode: Mode,
    ) -> Transaction {
        Transaction {
            store: permit.install.row.store,
            actor: self.actor.clone(),
            checks,
            mutations,
            jobs: None,
            mode,
        }
    }
}

/// What a commit does, for the trace. It shows no value and no amount, since either may be a secret.
fn traced_steps(checks: &[CheckRequest], mutations: &[MutationRequest]) -> String {
    const SHOWN: usize = 20;
    let step = |verb: &str, namespace: &str, key: &str, revision: Option<u64>| {
        let guard = revision.map(|it| format!(" at revision {it}")).unwrap_or_default();
        format!("{verb} {}{guard}", traced_path(&[namespace, key]))
    };
    let checked = checks.iter().map(|it| step("check", &it.namespace, &it.key, Some(it.revision)));
    let changed = mutations
        .iter()
        .map(|it| step(it.edit.operation(), &it.namespace, &it.key, it.guard.revision));
    let mut steps: Vec<_> = checked.chain(changed).take(SHOWN).collect();
    let more = checks.len() + mutations.len() - steps.len();
    steps.extend((more > 0).then(|| format!("and {more} more")));
    format!("[{}]", steps.join(", "))
}

/// Each item's namespace and key, kept for reporting refusals.
struct Names {
    checks: Vec<(String, String)>,
    mutations: Vec<(String, String)>,
    field: &'static str,
    places: Vec<usize>,
}

impl Names {
    /// The first cause decides the code and the status.
    fn report(&self, failures: &[ItemFailure]) -> Error {
        let list = |failure: &ItemFailure| match failure.list {
            List::Checks => ("checks", &self.checks[failure.index]),
            List::Mutations => (self.field, &self.mutations[failure.index]),
        };
        let index = |failure: &ItemFailure| match failure.list {
            List::Checks => failure.index,
            List::Mutations => self.places.get(failure.index).copied().unwrap_or(failure.index),
        };
        let Some(first) = failures.first() else {
            return Error::internal("a write was refused without a cause");
        };
        let listed = failures.iter().map(|failure| {
            let ((list, (namespace, key)), error) = (list(failure), &failure.error);
            json!({
                "index": index(failure), "key": key, "code": error.code().as_str(),
                "message": error.to_string(), "list": list, "namespace": namespace, "details": error.details(),
            })
        });
        let place = format!("nothing was written: {}[{}]", list(first).0, index(first));
        let error = match first.error.code() {
            ErrorCode::RevisionMismatch => first.error.clone(),
            _ => Error::new(ErrorCode::BulkPartialFailure, first.error.to_string())
                .with_status(first.error.status()),
        };
        let (key, code, message) =
            (list(first).1.1.clone(), first.error.code(), first.error.to_string());
        error.at(place).with("failures", listed.collect::<Value>()).because(Reason::Item {
            key,
            code,
            message,
        })
    }
}
