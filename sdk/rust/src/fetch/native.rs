//! Sends a test's request through the host that `alga-host test` has started.

use serde::Deserialize;
use serde_json::json;
use wasip2::http::types::{DnsErrorPayload, ErrorCode as HttpError};

use super::{Fetch, Fetched, bad_header, bad_method, bad_url, failure};
use crate::{Result, native};

#[derive(Deserialize)]
enum NoResponse {
    BadHeader(String),
    BadMethod,
    BadUrl,
    Failed(String),
}

pub fn send(fetch: Fetch) -> Result<Fetched> {
    let (is_https, authority, path) = fetch.target().ok_or_else(bad_url)?;
    let call = json!({
        "method": fetch.method,
        "url": format!("{}://{authority}{path}", if is_https { "https" } else { "http" }),
        "headers": fetch.fields(),
        "body": fetch.body,
        "timeout_nanoseconds": fetch.timeout_nanoseconds(),
    });
    match native::call("test.fetch", [call]) {
        Ok(native::Response { status, headers, body }) => Ok(Fetched { status, headers, body }),
        Err(NoResponse::BadHeader(name)) => Err(bad_header(&name)),
        Err(NoResponse::BadMethod) => Err(bad_method()),
        Err(NoResponse::BadUrl) => Err(bad_url()),
        Err(NoResponse::Failed(name)) => Err(failure(named(name))),
    }
}

fn named(name: String) -> HttpError {
    use HttpError::*;
    match name.as_str() {
        "ConnectionLimitReached" => ConnectionLimitReached,
        "ConnectionReadTimeout" => ConnectionReadTimeout,
        "ConnectionRefused" => ConnectionRefused,
        "ConnectionTimeout" => ConnectionTimeout,
        "DestinationIpProhibited" => DestinationIpProhibited,
        "DestinationUnavailable" => DestinationUnavailable,
        "DnsError" => DnsError(DnsErrorPayload { rcode: None, info_code: None }),
        "HttpProtocolError" => HttpProtocolError,
        "HttpRequestBodySize" => HttpRequestBodySize(None),
        "HttpRequestDenied" => HttpRequestDenied,
        "HttpRequestHeaderSectionSize" => HttpRequestHeaderSectionSize(None),
        "HttpRequestMethodInvalid" => HttpRequestMethodInvalid,
        "HttpRequestUriInvalid" => HttpRequestUriInvalid,
        "HttpResponseBodySize" => HttpResponseBodySize(None),
        "HttpResponseHeaderSectionSize" => HttpResponseHeaderSectionSize(None),
        "HttpResponseIncomplete" => HttpResponseIncomplete,
        "TlsCertificateError" => TlsCertificateError,
        "TlsProtocolError" => TlsProtocolError,
        _ => InternalError(Some(name)),
    }
}
