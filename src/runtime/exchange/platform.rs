//! One request to the export of the platform's world, and its response.

use super::response_of;
use crate::runtime::instance::sandbox::Sandbox;
use crate::runtime::platform::wit::types::{ExecuteRequest, HttpRequest};
use crate::runtime::platform::{RunnerPre, wit_headers};
use bytes::Bytes;
use http::{Request, Response};
use wasmtime::Store;

/// Among a response's extensions, says that the guest gave no body, and not an empty one.
#[derive(Clone, Copy)]
pub struct NoBody;

pub async fn call_handler(
    guest: &RunnerPre<Sandbox>,
    sandbox: &mut Store<Sandbox>,
    request: Request<Bytes>,
) -> wasmtime::Result<Response<Bytes>> {
    let ((head, body), invoked) = (request.into_parts(), &sandbox.data().invoked);
    let (url, has_body) = match invoked.trigger.execution() {
        Some(execution) => (execution.url.clone(), execution.has_body),
        None => (head.uri.path_and_query().map_or("/", |it| it.as_str()).into(), !body.is_empty()),
    };
    let (method, headers) = (head.method.to_string(), wit_headers(&head.headers));
    let http = HttpRequest { method, url, headers, body: has_body.then(|| body.into()) };
    let request = ExecuteRequest { context: invoked.context(), http };

    let instance = guest.instantiate_async(&mut *sandbox).await?;
    let answer = instance.call_handler(sandbox, &request).await?;
    let headers = answer.headers.into_iter().map(|it| (it.name, it.value)).collect();
    let has_body = answer.body.is_some();
    let mut response = response_of(answer.status, headers, answer.body.unwrap_or_default())?;
    if !has_body {
        response.extensions_mut().insert(NoBody);
    }
    Ok(response)
}
