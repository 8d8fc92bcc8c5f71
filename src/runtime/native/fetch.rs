//! A call to a service in one step, which succeeds and fails as it does through `wasi:http`.

use super::{arguments, to_json};
use crate::model::Result;
use crate::runtime::outgoing::{Caller, Timeouts, wasi::error_code};
use bytes::Bytes;
use http::{HeaderName, HeaderValue, Request, Response};
use http_body_util::Full;
use serde::{Deserialize, Serialize};
use std::time::Duration;
use wasmtime_wasi_http::DEFAULT_FORBIDDEN_HEADERS;

/// A request as an SDK sends it in a unit test. One timeout stands for all three of `wasi:http`.
#[derive(Deserialize)]
struct Call {
    method: String,
    url: String,
    headers: Vec<(String, Vec<u8>)>,
    body: Vec<u8>,
    timeout_nanoseconds: Option<u64>,
}

#[derive(Serialize)]
pub struct Fetched {
    status: u16,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

#[derive(Serialize)]
enum NoResponse {
    /// With the header's name.
    BadHeader(String),
    BadMethod,
    BadUrl,
    /// With the case of `wasi:http`'s `error-code`, such as `HttpRequestDenied`.
    Failed(String),
}

pub async fn fetch(caller: &Caller, given: &str) -> Result<String> {
    let (call,) = arguments(given)?;
    to_json(&send(caller, call).await)
}

async fn send(caller: &Caller, call: Call) -> Result<Fetched, NoResponse> {
    let mut request = Request::new(Full::new(Bytes::from(call.body)));
    for (name, value) in call.headers {
        let allowed =
            HeaderName::try_from(&name).ok().filter(|it| !DEFAULT_FORBIDDEN_HEADERS.contains(it));
        allowed
            .zip(HeaderValue::try_from(value).ok())
            .and_then(|(name, value)| request.headers_mut().try_append(name, value).ok())
            .ok_or(NoResponse::BadHeader(name))?;
    }
    *request.method_mut() = call.method.parse().map_err(|_| NoResponse::BadMethod)?;
    *request.uri_mut() = call.url.parse().map_err(|_| NoResponse::BadUrl)?;
    let limit = call.timeout_nanoseconds.map(Duration::from_nanos);
    let timeouts = Timeouts { connect: limit, first_byte: limit, between_bytes: limit };

    let response = caller.send(request, timeouts).await.map_err(|failure| {
        let code = format!("{:?}", error_code(failure));
        NoResponse::Failed(code.chars().take_while(char::is_ascii_alphanumeric).collect())
    })?;
    Ok(response.into())
}

impl From<Response<Bytes>> for Fetched {
    fn from(response: Response<Bytes>) -> Self {
        let headers = response
            .headers()
            .iter()
            .filter(|(name, _)| !DEFAULT_FORBIDDEN_HEADERS.contains(name))
            .map(|(name, value)| {
                (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into())
            })
            .collect();
        Self { status: response.status().as_u16(), headers, body: response.into_body().into() }
    }
}
