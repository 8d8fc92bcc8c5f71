//! The door for an extension's code that runs outside the sandbox, in its own unit tests.
//!
//! It has the functions of the WIT, with their arguments and results as serde writes the bindings:
//! fields in `snake_case`, and a case as `"Name"` or `{"Name": value}`. Projects keep their copy of
//! the SDK, so this form must not change.

mod fetch;

use super::glue::bindings::alga::storage::{files, history, jobs, totals};
use super::invocation::{Invocation, Trigger};
pub use fetch::{Fetched, fetch};

use super::exchange::{Context, headers, request_of, response_of};
use super::glue::bindings::alga::storage::{atomic, feed, indexes, quota, ranges, snapshot, store};
use crate::model::{Error, Result, StoreRef, text::quoted};
use crate::storage::Storage;
use bytes::Bytes;
use http::{Method, Response};
use serde::{Serialize, de::DeserializeOwned};

/// Calls a function such as `store.put` with a JSON array of arguments, through the code that a
/// guest's call runs. A refusal is a result, `{"Err": …}`; an error means that no call was made.
pub async fn call_storage(mut storage: Storage, function: &str, given: &str) -> Result<String> {
    macro_rules! call {
        ($function:path $(, $argument:ident)*) => {{
            $(let $argument;)*
            ($($argument,)*) = arguments(given)?;
            to_json(&$function(&mut storage $(, $argument)*).await)
        }};
    }
    match function {
        "store.put" => call!(store::Host::put, namespace, item),
        "store.get" => call!(store::Host::get, namespace, key, guard),
        "store.list" => call!(store::Host::list, namespace, options),
        "store.delete" => call!(store::Host::delete, namespace, key, guard),
        "store.bulk_put" => call!(store::Host::bulk_put, namespace, items),
        "atomic.commit" => call!(atomic::Host::commit, checks, mutations),
        "atomic.commit_steps" => call!(atomic::Host::commit_steps, checks, steps),
        "atomic.increment" => call!(atomic::Host::increment, namespace, key, by),
        "atomic.update_counter" => call!(atomic::Host::update_counter, update),
        "atomic.patch" => call!(atomic::Host::patch, namespace, key, patch, guard),
        "snapshot.get_many" => call!(snapshot::Host::get_many, namespace, keys),
        "quota.usage" => to_json(&quota::Host::usage(&mut storage).await),
        "feed.changes" => call!(feed::Host::changes, namespace, token, limit),
        "feed.latest_token" => call!(feed::Host::latest_token, namespace),
        "indexes.query" => call!(indexes::Host::query, namespace, options),
        "ranges.delete_range" => call!(ranges::Host::delete_range, namespace, options),
        "jobs.enqueue" => call!(jobs::Host::enqueue, job),
        "jobs.get_job" => call!(jobs::Host::get_job, id),
        "jobs.cancel_job" => call!(jobs::Host::cancel_job, id),
        "jobs.commit_jobs" => call!(jobs::Host::commit_jobs, checks, steps, new, finish),
        "history.get_at" => call!(history::Host::get_at, namespace, key, at),
        "history.revisions" => call!(history::Host::revisions, namespace, key, cursor, limit),
        "totals.groups" => call!(totals::Host::groups, namespace, name, equals, cursor, limit),
        "files.begin_upload" => call!(files::Host::begin_upload, namespace, key, options),
        "files.write_upload" => call!(files::Host::write_upload, upload, bytes),
        "files.finish_upload" => call!(files::Host::finish_upload, upload),
        "files.abort_upload" => call!(files::Host::abort_upload, upload),
        "files.commit_files" => {
            call!(files::Host::commit_files, checks, steps, uploads, new, finish)
        }
        "files.read_file" => {
            call!(files::Host::read_file, namespace, key, revision, at, offset, length)
        }
        _ => Err(Error::not_found(format!("this host has no function {}", quoted(function)))
            .hint("run `alga-host sdk` in the project, so that its SDK is this host's")),
    }
}

/// What a guest's handler would be given for a request.
pub fn handler_request(store: StoreRef, invocation: Invocation) -> impl Serialize {
    let Invocation { request_id, trigger, mut request, .. } = invocation;
    headers::filter_request(&mut request, trigger.kept_headers());
    request_of(Context { store, request_id }, request)
}

/// The head that a client would get of a handler's answer.
pub fn handler_response(
    asked: &Invocation,
    status: u16,
    fields: Vec<(String, String)>,
) -> wasmtime::Result<Response<Bytes>> {
    let mut response = response_of(status, fields, Vec::new())?;
    let is_public = matches!(asked.trigger, Trigger::Public);
    headers::filter_response(&mut response, asked.request.method() == Method::HEAD, is_public);
    Ok(response)
}

pub fn arguments<T: DeserializeOwned>(given: &str) -> Result<T> {
    serde_json::from_str(given).map_err(|cause| {
        Error::invalid("arguments", format!("an argument has the wrong type: {cause}"))
    })
}

fn to_json(result: &impl Serialize) -> Result<String> {
    serde_json::to_string(result)
        .map_err(|cause| Error::internal("the result is not JSON").caused_by(cause))
}
