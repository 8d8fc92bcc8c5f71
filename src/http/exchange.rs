//! What every request shares: an id, a log line, a bounded body and the one error shape.

use super::{App, Shared};
use crate::model::limits::{KIB, MIB};
use crate::model::text::{clipped, quoted};
use crate::model::{Error, ErrorCode, Reason, Result};
use axum::body::{Body, HttpBody};
use axum::extract::{MatchedPath, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode, Uri, header};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry_http::HeaderExtractor;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use std::time::{Duration, Instant};
use tokio::sync::OwnedSemaphorePermit;
use tracing::{Instrument, field::Empty};
use tracing_opentelemetry::OpenTelemetrySpanExt;
use uuid::Uuid;

/// A commit's 1 MiB, with room for its envelope and for indentation.
pub const STORAGE_BODY_BYTES: usize = 4 * MIB;
/// With the least charge below, this also bounds an install to 512 requests in progress.
pub const BUFFER_BYTES_PER_INSTALL: usize = 128 * MIB;
const LEAST_CHARGE_BYTES: usize = 256 * KIB;
pub const BODY_TIMEOUT: Duration = Duration::from_secs(10);
pub const REQUEST_ID: &str = "x-request-id";

/// Among a request's extensions: the client's `x-request-id` if that is plain, or else a new id.
#[derive(Clone)]
pub struct RequestId(pub String);

pub fn json_response(body: impl Into<Body>) -> Response {
    let json = HeaderValue::from_static("application/json");
    let no_store = HeaderValue::from_static("no-store");
    ([(header::CONTENT_TYPE, json), (header::CACHE_CONTROL, no_store)], body.into()).into_response()
}

/// `Error` is public, so implementing axum's trait on it would make axum part of our API.
pub struct Refused(pub Error);

pub type Answer = Result<Response, Refused>;

impl From<Error> for Refused {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for Refused {
    fn into_response(self) -> Response {
        let Self(error) = self;
        let mut response = json_response(error.to_json().to_string());
        *response.status_mut() =
            StatusCode::from_u16(error.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let headers = response.headers_mut();
        match (error.status(), error.reason()) {
            (_, Reason::RetryAfter(wait)) => {
                headers.insert(header::RETRY_AFTER, (wait.as_secs_f64().ceil() as u64).into())
            }
            (503, _) => headers.insert(header::RETRY_AFTER, 1.into()),
            (401, _) => {
                headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
            }
            _ => None,
        };
        response.extensions_mut().insert(error);
        response
    }
}

pub async fn no_such_route(uri: Uri) -> Refused {
    Error::not_found(format!("there is no route {}; see /openapi.json", quoted(uri.path()))).into()
}

pub async fn no_such_method(method: Method) -> Refused {
    Error::invalid("method", format!("this route does not take {}", quoted(method.as_str())))
        .with_status(405)
        .into()
}

/// Accounts for a request that is dropped because its client has left.
struct Unanswered<'a>(Option<(&'a App, &'a tracing::Span)>);

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        const CLIENT_LEFT: u16 = 499;
        if let Some((app, span)) = self.0 {
            app.host.metrics().http_requests.get_or_create(&[("status", CLIENT_LEFT)]).inc();
            span.in_scope(|| tracing::info!(status = CLIENT_LEFT, "the client left"));
        }
    }
}

/// The middleware that gives each request its id, and counts and logs its response.
pub async fn observe(State(app): Shared, mut request: Request, next: Next) -> Response {
    let plain = |id: &&str| {
        (1..=64).contains(&id.len())
            && id.bytes().all(|it| it.is_ascii_alphanumeric() || b"._-".contains(&it))
    };
    let given = request.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok()).filter(plain);
    let id = given.map_or_else(|| Uuid::new_v4().to_string(), str::to_owned);
    let span =
        tracing::error_span!("request", request_id = id, tenant_id = Empty, install_id = Empty);
    if request.headers().contains_key("traceparent") {
        let _ = span
            .set_parent(TraceContextPropagator::new().extract(&HeaderExtractor(request.headers())));
    }
    // The route, and not the path, which may hold a key.
    let route = request.extensions().get::<MatchedPath>().map(|it| it.as_str().to_owned());
    span.set_attribute("http.route", route.unwrap_or_default());
    let (started, method, uri) = (Instant::now(), request.method().clone(), request.uri().clone());
    request.extensions_mut().insert(RequestId(id.clone()));

    let mut unanswered = Unanswered(Some((&app, &span)));
    let mut response = next.run(request).instrument(span.clone()).await;
    unanswered.0 = None;
    let status = response.status().as_u16();
    app.host.metrics().http_requests.get_or_create(&[("status", status)]).inc();
    span.set_attribute("http.response.status_code", i64::from(status));
    let headers = response.headers_mut();
    if let Ok(id) = id.try_into() {
        headers.insert(REQUEST_ID, id);
    }
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));

    // The query is left out: it is where callers put things that they should not.
    let (_entered, path, micros) =
        (span.enter(), &*clipped(uri.path(), 300), started.elapsed().as_micros() as u64);
    let (method, error) = (&*clipped(method.as_str(), 20), response.extensions().get::<Error>());
    match error {
        Some(error) if error.code() == ErrorCode::InternalError => {
            tracing::error!(method, path, status, micros, cause = error.cause(), "{error}");
        }
        _ if matches!(path, "/healthz" | "/readyz") => {}
        _ => tracing::info!(
            method,
            path,
            status,
            micros,
            code = error.map(|it| it.code().as_str()),
            "served"
        ),
    }
    response
}

pub fn too_large(limit: u64) -> Error {
    Error::invalid("body", format!("body is larger than {limit} bytes")).with_status(413)
}

pub fn too_slow() -> Error {
    Error::invalid("body", "body did not arrive in time").with_status(408)
}

pub fn unreadable(error: impl std::fmt::Display) -> Error {
    Error::invalid("body", format!("body could not be read: {error}"))
}

/// A request's body, and its share of the install's buffers.
pub struct Received {
    pub bytes: Bytes,
    pub share: OwnedSemaphorePermit,
}

impl Received {
    pub fn text(&self) -> Result<&str> {
        str::from_utf8(&self.bytes)
            .map_err(|error| Error::invalid("body", format!("body is not UTF-8: {error}")))
    }

    /// Holds the share until a slow client has taken the response.
    pub fn answer_with(mut self, bytes: Bytes) -> Body {
        // The work is done, so it is too late to refuse; but the next requests can be.
        let buffers = self.share.semaphore().clone();
        let more =
            bytes.len().saturating_sub(self.share.num_permits()).min(buffers.available_permits());
        if let Ok(more) = buffers.try_acquire_many_owned(more as u32) {
            self.share.merge(more);
        }
        struct Held {
            bytes: Bytes,
            _share: OwnedSemaphorePermit,
        }
        impl AsRef<[u8]> for Held {
            fn as_ref(&self) -> &[u8] {
                &self.bytes
            }
        }
        Bytes::from_owner(Held { bytes, _share: self.share }).into()
    }
}

impl App {
    /// Reads a whole body, within a limit on its size and time and the install's share of memory.
    pub(super) async fn receive(
        &self,
        install: Uuid,
        body: Body,
        limit: usize,
    ) -> Result<Received> {
        let size = body.size_hint().exact().unwrap_or(limit as u64);
        if size > limit as u64 {
            return Err(too_large(limit as u64));
        }
        let charge = (size as usize).max(LEAST_CHARGE_BYTES) as u32;
        let share = self.buffers.of(install).try_acquire_many_owned(charge).map_err(|_| {
            Error::rate_limited(
                "this install has too many requests in progress",
                Duration::from_millis(999),
            )
        })?;
        let read = tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, limit).collect()).await;
        let read = read.map_err(|_| too_slow())?;
        let collected = read.map_err(|error| match error.is::<LengthLimitError>() {
            true => too_large(limit as u64),
            false => unreadable(error),
        })?;
        Ok(Received { bytes: collected.to_bytes(), share })
    }
}
