//! One request in and one response out, through any of the three exports.

pub mod headers;
pub mod platform;

use super::glue::bindings::{ExtensionPre, exports::alga::storage::handler};
use super::instance::sandbox::{Failure, Sandbox};
use super::invocation::Trigger;
use super::{BODY_BYTES, HEADER_BYTES, platform::RunnerPre};
use crate::model::StoreRef;
use crate::model::text::{clipped, quoted};
use bytes::Bytes;
use futures_util::FutureExt;
use http::header::{CONTENT_LENGTH, HOST};
use http::{HeaderName, HeaderValue, Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use std::pin::pin;
use tokio::sync::oneshot;
use wasmtime::Store;
use wasmtime_wasi_http::WasiHttpView;
use wasmtime_wasi_http::p2::bindings::{ProxyPre, http::types::Scheme};

const HEADERS: usize = 100;

/// A linked component that is ready to instantiate, by the interface that it exports.
#[derive(Clone)]
pub enum Guest {
    Handler(ExtensionPre<Sandbox>),
    Http(ProxyPre<Sandbox>),
    Platform(RunnerPre<Sandbox>),
}

/// What a guest is told of whom it runs for.
pub struct Context {
    pub store: StoreRef,
    pub request_id: String,
}

impl Guest {
    pub async fn handle(
        &self,
        sandbox: &mut Store<Sandbox>,
        context: Context,
        mut request: Request<Bytes>,
    ) -> wasmtime::Result<Response<Bytes>> {
        let trigger = &sandbox.data().invoked.trigger;
        let is_public = matches!(trigger, Trigger::Public);
        headers::filter_request(&mut request, trigger.kept_headers());
        let is_head = request.method() == Method::HEAD;
        let mut response = match self {
            Self::Handler(guest) => call_handler(guest, sandbox, context, request).await?,
            Self::Http(guest) => call_http(guest, sandbox, context, request).await?,
            Self::Platform(guest) => platform::call_handler(guest, sandbox, request).await?,
        };
        check_status(response.status().as_u16())?;
        check_header_sizes(
            response.headers().iter().map(|(name, value)| name.as_str().len() + value.len()),
        )?;
        headers::filter_response(&mut response, is_head, is_public);
        Ok(response)
    }
}

fn unusable(why: impl Into<String>) -> wasmtime::Error {
    Failure::BadResponse(why.into()).into()
}

fn body_too_large() -> wasmtime::Error {
    unusable(format!("its body is larger than {} MiB", BODY_BYTES >> 20))
}

fn check_status(status: u16) -> wasmtime::Result<StatusCode> {
    let known = StatusCode::from_u16(status).ok().filter(|_| (200..600).contains(&status));
    known.ok_or_else(|| unusable(format!("its status is {status}, not from 200 to 599")))
}

fn check_header_sizes(sizes: impl Iterator<Item = usize>) -> wasmtime::Result<()> {
    let (count, bytes) = sizes.fold((0, 0), |(count, bytes), size| (count + 1, bytes + size));
    if count > HEADERS || bytes > HEADER_BYTES {
        return Err(unusable(format!(
            "it has more than {HEADERS} headers or {HEADER_BYTES} bytes of them"
        )));
    }
    Ok(())
}

async fn call_handler(
    guest: &ExtensionPre<Sandbox>,
    sandbox: &mut Store<Sandbox>,
    context: Context,
    request: Request<Bytes>,
) -> wasmtime::Result<Response<Bytes>> {
    let request = request_of(context, request);
    let instance = guest.instantiate_async(&mut *sandbox).await?;
    let answer = instance.alga_storage_handler().call_handle(sandbox, &request).await?;
    response_of(answer.status, answer.headers, answer.body)
}

/// A request as `handler` takes it.
pub(super) fn request_of(context: Context, request: Request<Bytes>) -> handler::Request {
    let (head, body) = request.into_parts();
    let text = |(name, value): (&HeaderName, &HeaderValue)| {
        (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into_owned())
    };
    handler::Request {
        context: handler::Context {
            tenant_id: context.store.tenant.to_string(),
            install_id: context.store.install.to_string(),
            request_id: context.request_id,
        },
        method: head.method.to_string(),
        path: head.uri.path_and_query().map_or_else(|| "/".into(), ToString::to_string),
        headers: head.headers.iter().map(text).collect(),
        body: body.into(),
    }
}

/// The response that a guest's plain answer stands for.
pub(super) fn response_of(
    status: u16,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
) -> wasmtime::Result<Response<Bytes>> {
    if body.len() > BODY_BYTES {
        return Err(body_too_large());
    }
    check_header_sizes(headers.iter().map(|(name, value)| name.len() + value.len()))?;
    let mut response = Response::new(Bytes::from(body));
    *response.status_mut() = check_status(status)?;
    for (name, value) in headers {
        let (Ok(parsed), Ok(value)) =
            (HeaderName::try_from(&name), HeaderValue::try_from(value.into_bytes()))
        else {
            return Err(unusable(format!(
                "its header {} has a character that HTTP forbids",
                quoted(&name)
            )));
        };
        response.headers_mut().append(parsed, value);
    }
    Ok(response)
}

async fn call_http(
    guest: &ProxyPre<Sandbox>,
    sandbox: &mut Store<Sandbox>,
    context: Context,
    mut request: Request<Bytes>,
) -> wasmtime::Result<Response<Bytes>> {
    let is_head = request.method() == Method::HEAD;
    let headers = request.headers_mut();
    if headers.get(HOST).is_none_or(|host| host.to_str().is_err()) {
        headers.insert(HOST, HeaderValue::from_static("localhost"));
    }
    headers.insert("x-alga-tenant-id", context.store.tenant.to_string().try_into()?);
    headers.insert("x-alga-install-id", context.store.install.to_string().try_into()?);
    headers.insert("x-request-id", context.request_id.try_into()?);
    let request = request.map(|body| {
        Full::new(body).map_err(|never| -> wasmtime_wasi_http::Error { match never {} })
    });
    let (sender, receiver) = oneshot::channel();
    let request = sandbox.data_mut().http().new_incoming_request(Scheme::Http, request)?;
    let outlet = sandbox.data_mut().http().new_response_outparam(sender)?;
    let instance = guest.instantiate_async(&mut *sandbox).await?;

    let mut collect = pin!(async {
        let response = receiver.await.map_err(|_| unusable("it set none"))?;
        let (head, body) = response
            .map_err(|code| unusable(clipped(&format!("it is the error {code}"), 300)))?
            .into_parts();
        let body = match Limited::new(body, BODY_BYTES).collect().await {
            Ok(body) => body.to_bytes(),
            Err(error) if error.is::<LengthLimitError>() => return Err(body_too_large()),
            Err(_) if is_head && head.headers.contains_key(CONTENT_LENGTH) => Bytes::new(),
            Err(error) => return Err(unusable(error.to_string())),
        };
        wasmtime::Result::<_>::Ok(Response::from_parts(head, body))
    });
    // The guest blocks on a full body unless it is being read, so the two run together.
    let mut collected = None;
    let returned = {
        let mut call =
            pin!(instance.wasi_http_incoming_handler().call_handle(&mut *sandbox, request, outlet));
        loop {
            tokio::select! {
                biased;
                returned = &mut call => break returned,
                response = &mut collect, if collected.is_none() => collected = Some(response?),
            }
        }
    };
    if let Err(trap) = returned {
        // wasi:http will not finish a body that is short of its Content-Length, even for HEAD, and
        // guests trap on that. Their answer is whole by then.
        let whole = collected.or_else(|| collect.now_or_never()?.ok());
        let declares_length = |it: &Response<Bytes>| it.headers().contains_key(CONTENT_LENGTH);
        return whole
            .filter(|it| is_head && it.body().is_empty() && declares_length(it))
            .ok_or(trap);
    }
    match collected {
        Some(response) => Ok(response),
        None => {
            // Dropping what the guest left open ends a response that it never set or finished.
            *sandbox.data_mut().http().table = Default::default();
            collect.await
        }
    }
}
