//! The WIT door: translates `alga:storage` to and from [`Storage`], and decides nothing.

mod files;
mod history;
mod jobs;
mod linking;
pub mod ranges;

use crate::storage::{files::Upload, jobs::JobRequests};
pub use linking::add_to_linker;

use crate::model::{Error, ErrorCode, Receipt, Record, text::clipped, write::transaction::Outcome};
use crate::storage::{
    ChangeKind, CheckRequest, Edit, FeedStart, ListOptions, MutationRequest, Storage,
};
use bindings::alga::storage::{atomic, feed, quota, snapshot, store, types};

pub mod bindings {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "extension",
        imports: { default: async },
        exports: { default: async },
        // For `native`, which carries the same values as JSON.
        additional_derives: [serde::Serialize, serde::Deserialize],
    });
}

pub type Answer<T> = Result<T, types::StorageError>;

impl From<Error> for types::StorageError {
    fn from(error: Error) -> Self {
        use types::ErrorCode as Code;
        let code = match error.code() {
            ErrorCode::RevisionMismatch => Code::RevisionMismatch,
            ErrorCode::QuotaExceeded => Code::QuotaExceeded,
            ErrorCode::ValidationFailed => Code::ValidationFailed,
            ErrorCode::NotFound => Code::NotFound,
            ErrorCode::Unauthorized => Code::Unauthorized,
            ErrorCode::RateLimited => Code::RateLimited,
            ErrorCode::BulkPartialFailure => Code::BulkPartialFailure,
            ErrorCode::Masked => Code::Masked,
            ErrorCode::InternalError => Code::InternalError,
        };
        let details = error.details().as_object().filter(|it| !it.is_empty());
        Self {
            code,
            message: error.to_string(),
            details: details.map(|_| error.details().to_string()),
        }
    }
}

fn receipt(
    key: String,
    Receipt { revision, expires_at, created_at, updated_at }: Receipt,
) -> types::Receipt {
    types::Receipt {
        key,
        revision,
        ttl_expires_at: expires_at.map(|at| at.to_string()),
        created_at: created_at.to_string(),
        updated_at: updated_at.to_string(),
    }
}

pub fn item(record: Record) -> types::Item {
    let types::Receipt { key, revision, ttl_expires_at, created_at, updated_at } =
        receipt(record.key, record.receipt);
    types::Item {
        key,
        revision,
        value: record.value,
        metadata: record.metadata,
        ttl_expires_at,
        created_at,
        updated_at,
    }
}

fn entry(record: Record) -> types::Entry {
    let types::Item { key, revision, value, metadata, ttl_expires_at, created_at, updated_at } =
        item(record);
    let (value, metadata) = (value.unwrap_or_default(), metadata.unwrap_or_default());
    types::Entry { key, revision, value, metadata, ttl_expires_at, created_at, updated_at }
}

fn put(write: types::Write) -> (String, Option<u64>, Edit) {
    let types::Write { key, value, metadata, ttl_seconds, if_revision } = write;
    (key, if_revision, Edit::Put { value, metadata, ttl_seconds: ttl_seconds.map(u64::from) })
}

fn request(namespace: String, (key, guard, edit): (String, Option<u64>, Edit)) -> MutationRequest {
    MutationRequest { namespace, key, guard: guard.into(), edit }
}

fn counter_update(update: atomic::CounterUpdate) -> MutationRequest {
    let atomic::CounterUpdate { namespace, key, by, ttl_seconds, if_revision } = update;
    let edit = Edit::Increment { by, ttl_seconds: ttl_seconds.map(u64::from) };
    request(namespace, (key, if_revision, edit))
}

fn step(step: atomic::Step) -> MutationRequest {
    let atomic::Mutation { namespace, action } = match step {
        atomic::Step::Mutation(mutation) => mutation,
        atomic::Step::Counter(update) => return counter_update(update),
    };
    let parts = match action {
        atomic::Action::Put(write) => put(write),
        atomic::Action::Delete(it) => (it.key, it.if_revision, Edit::Delete),
        atomic::Action::Increment(it) => {
            (it.key, None, Edit::Increment { by: it.by, ttl_seconds: None })
        }
        atomic::Action::Patch(it) => (it.key, it.if_revision, Edit::Patch(it.patch)),
    };
    request(namespace, parts)
}

/// A key to put in a receipt. One that is too long will be refused, so it is cut short here.
fn echo(key: &str) -> String {
    clipped(key, crate::model::limits::STORED_KEY_CHARS).into_owned()
}

fn outcome((key, outcome): (String, Outcome)) -> atomic::Outcome {
    match outcome {
        Outcome::Put(written) => atomic::Outcome::Put(receipt(key, written)),
        Outcome::Deleted(_) | Outcome::Job(_) => atomic::Outcome::Delete,
        Outcome::Incremented(written, value) => {
            atomic::Outcome::Increment(atomic::Counted { receipt: receipt(key, written), value })
        }
        Outcome::Patched(written, value) => {
            atomic::Outcome::Patch(atomic::Patched { receipt: receipt(key, written), value })
        }
    }
}

async fn mutate(storage: &Storage, request: MutationRequest) -> Answer<atomic::Outcome> {
    Ok(outcome((echo(&request.key), storage.mutate(request).await?)))
}

async fn commit(
    storage: &Storage,
    checks: Vec<atomic::Check>,
    steps: Vec<atomic::Step>,
    uploads: Vec<Upload>,
    jobs: JobRequests,
) -> Answer<(Vec<atomic::Outcome>, Vec<String>)> {
    let check = |it: atomic::Check| CheckRequest {
        namespace: it.namespace,
        key: it.key,
        revision: it.if_revision,
    };
    let mutations: Vec<_> = steps.into_iter().map(step).collect();
    let keys = Vec::from_iter(
        mutations.iter().map(|it| &*it.key).chain(uploads.iter().map(Upload::key)).map(echo),
    );
    let (outcomes, ids) = storage
        .commit_files(checks.into_iter().map(check).collect(), mutations, uploads, jobs)
        .await?;
    Ok((keys.into_iter().zip(outcomes).map(outcome).collect(), ids))
}

fn wrong_outcome() -> types::StorageError {
    Error::internal("the host failed").in_doubt().into()
}

impl types::Host for Storage {}

impl store::Host for Storage {
    async fn put(&mut self, namespace: String, item: types::Write) -> Answer<types::Receipt> {
        match mutate(self, request(namespace, put(item))).await? {
            atomic::Outcome::Put(receipt) => Ok(receipt),
            _ => Err(wrong_outcome()),
        }
    }

    async fn get(
        &mut self,
        namespace: String,
        key: String,
        guard: Option<u64>,
    ) -> Answer<types::Entry> {
        Ok(entry(Storage::get(self, &namespace, key, guard.into()).await?))
    }

    async fn list(
        &mut self,
        namespace: String,
        options: types::ListOptions,
    ) -> Answer<types::Page> {
        let options = ListOptions {
            cursor: options.cursor,
            limit: options.limit.map(u64::from),
            key_prefix: options.key_prefix,
            start_key: options.start_key,
            end_key: options.end_key,
            metadata_filter: options.metadata_filter,
            include_values: options.include_values,
            include_metadata: options.include_metadata,
            reverse: options.reverse,
            skip_masked: options.skip_masked,
        };
        let (records, next_cursor) = Storage::list(self, &namespace, options).await?;
        Ok(types::Page { items: records.into_iter().map(item).collect(), next_cursor })
    }

    async fn delete(&mut self, namespace: String, key: String, guard: Option<u64>) -> Answer<()> {
        mutate(self, request(namespace, (key, guard, Edit::Delete))).await.map(drop)
    }

    async fn bulk_put(
        &mut self,
        namespace: String,
        items: Vec<types::Write>,
    ) -> Answer<Vec<types::Receipt>> {
        let keys: Vec<_> = items.iter().map(|item| echo(&item.key)).collect();
        let outcomes =
            Storage::bulk_put(self, &namespace, items.into_iter().map(put).collect()).await?;
        Ok(keys
            .into_iter()
            .zip(outcomes)
            .filter_map(|(key, it)| Some(receipt(key, it.receipt()?)))
            .collect())
    }
}

impl atomic::Host for Storage {
    async fn commit(
        &mut self,
        checks: Vec<atomic::Check>,
        mutations: Vec<atomic::Mutation>,
    ) -> Answer<Vec<atomic::Outcome>> {
        self.commit_steps(checks, mutations.into_iter().map(atomic::Step::Mutation).collect()).await
    }

    async fn commit_steps(
        &mut self,
        checks: Vec<atomic::Check>,
        steps: Vec<atomic::Step>,
    ) -> Answer<Vec<atomic::Outcome>> {
        Ok(commit(self, checks, steps, Vec::new(), JobRequests::default()).await?.0)
    }

    async fn increment(
        &mut self,
        namespace: String,
        key: String,
        by: i64,
    ) -> Answer<atomic::Counted> {
        let update =
            atomic::CounterUpdate { namespace, key, by, ttl_seconds: None, if_revision: None };
        self.update_counter(update).await
    }

    async fn update_counter(&mut self, update: atomic::CounterUpdate) -> Answer<atomic::Counted> {
        match mutate(self, counter_update(update)).await? {
            atomic::Outcome::Increment(counted) => Ok(counted),
            _ => Err(wrong_outcome()),
        }
    }

    async fn patch(
        &mut self,
        namespace: String,
        key: String,
        patch: String,
        guard: Option<u64>,
    ) -> Answer<atomic::Patched> {
        match mutate(self, request(namespace, (key, guard, Edit::Patch(patch)))).await? {
            atomic::Outcome::Patch(patched) => Ok(patched),
            _ => Err(wrong_outcome()),
        }
    }
}

impl snapshot::Host for Storage {
    async fn get_many(
        &mut self,
        namespace: String,
        keys: Vec<String>,
    ) -> Answer<Vec<Option<types::Entry>>> {
        Ok(Storage::get_many(self, &namespace, keys)
            .await?
            .into_iter()
            .map(|it| it.map(entry))
            .collect())
    }
}

impl quota::Host for Storage {
    async fn usage(&mut self) -> Answer<quota::InstallUsage> {
        let usage = self.install_usage().await?;
        let namespaces = usage.namespaces.into_iter().map(|it| quota::NamespaceUsage {
            namespace: it.namespace,
            keys: it.keys as u64,
            max_keys: it.max_keys as u64,
            bytes: it.bytes as u64,
            max_bytes: it.max_bytes.map(|max| max as u64),
        });
        let (keys, bytes, max_bytes) =
            (usage.keys as u64, usage.bytes as u64, usage.max_bytes as u64);
        Ok(quota::InstallUsage { keys, bytes, max_bytes, namespaces: namespaces.collect() })
    }
}

impl feed::Host for Storage {
    async fn changes(
        &mut self,
        namespace: String,
        token: Option<String>,
        limit: Option<u32>,
    ) -> Answer<feed::ChangePage> {
        let start = token.map_or(FeedStart::Oldest, FeedStart::After);
        let page = Storage::changes(self, &namespace, start, limit.map(u64::from)).await?;
        let items = page.items.into_iter().map(|change| feed::Change {
            kind: match change.kind {
                ChangeKind::Put => feed::ChangeKind::Put,
                ChangeKind::Delete => feed::ChangeKind::Delete,
                ChangeKind::Expire => feed::ChangeKind::Expire,
            },
            key: change.key,
            revision: change.revision,
            at: change.at.to_string(),
        });
        Ok(feed::ChangePage { items: items.collect(), resume_token: page.resume_token })
    }

    async fn latest_token(&mut self, namespace: String) -> Answer<String> {
        Ok(Storage::changes(self, &namespace, FeedStart::Latest, None).await?.resume_token)
    }
}
