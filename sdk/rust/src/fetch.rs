//! A small HTTP client, for the origins that `alga.http` in the manifest allows.
//!
//! A guest that does not use it does not import `wasi:http`.

#[cfg_attr(target_arch = "wasm32", path = "fetch/wasi.rs")]
#[cfg_attr(not(target_arch = "wasm32"), path = "fetch/native.rs")]
mod transport;

use std::time::Duration;

use encoding_rs::{Encoding, UTF_8};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::json;
use wasip2::http::types::ErrorCode as HttpError;

use crate::{Error, ErrorCode, Result, error::encode};

/// A request to a service. It has no `Debug`, since its headers often hold a key.
#[derive(Clone)]
#[must_use]
pub struct Fetch {
    method: String,
    url: String,
    headers: Vec<(String, Vec<u8>)>,
    body: Vec<u8>,
    timeout: Option<Duration>,
    follows: bool,
}

/// A service's whole response, whatever its status.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Fetched {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Fetch {
    pub fn new(method: &str, url: impl Into<String>) -> Self {
        let (method, url) = (method.to_ascii_uppercase(), url.into());
        Self { method, url, headers: Vec::new(), body: Vec::new(), timeout: None, follows: true }
    }

    pub fn get(url: impl Into<String>) -> Self {
        Self::new("GET", url)
    }

    pub fn post(url: impl Into<String>) -> Self {
        Self::new("POST", url)
    }

    /// Adds a parameter to the URL's query, percent-encoded.
    pub fn query(mut self, name: &str, value: &str) -> Self {
        let escape = |text| percent_encoding::utf8_percent_encode(text, QUERY_ESCAPES);
        let url = without_fragment(&self.url);
        let joint = if url.contains('?') { '&' } else { '?' };
        self.url = format!("{url}{joint}{}={}", escape(name), escape(value));
        self
    }

    pub fn header(mut self, name: &str, value: impl Into<Vec<u8>>) -> Self {
        self.headers.push((name.to_ascii_lowercase(), value.into()));
        self
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    /// Sends a value as JSON, with that content type unless another is set.
    pub fn json(self, value: &impl Serialize) -> Result<Self> {
        Ok(self.body(encode("body", value)?).with_default_type("application/json"))
    }

    /// Bounds each wait: for the connection, for the response, and for each part of its body.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    /// With `false`, a redirect is returned like any other response.
    pub fn follow_redirects(self, follows: bool) -> Self {
        Self { follows, ..self }
    }

    /// Fails only when no response comes. `details.reason` then says why, and the code is
    /// `UNAUTHORIZED` if the host denied the call.
    pub fn send(self) -> Result<Fetched> {
        transport::send(self)
    }

    fn with_default_type(self, content_type: &str) -> Self {
        if self.headers.iter().any(|(name, _)| name == "content-type") {
            return self;
        }
        self.header("content-type", content_type)
    }

    /// The headers to send. The length is always the body's own.
    fn fields(&self) -> Vec<(String, Vec<u8>)> {
        let mut fields = self.headers.clone();
        fields.retain(|(name, _)| name != "content-length");
        // The host then follows redirects and unpacks bodies.
        fields.push((
            "x-alga-redirect".into(),
            if self.follows { "follow" } else { "manual" }.into(),
        ));
        if !self.body.is_empty() {
            fields.push(("content-length".into(), self.body.len().to_string().into()));
        }
        fields
    }

    /// Whether the URL asks for TLS, its authority, and its path with the query.
    fn target(&self) -> Option<(bool, &str, String)> {
        let (scheme, rest) = without_fragment(&self.url).split_once("://")?;
        let is_https = match scheme.to_ascii_lowercase().as_str() {
            "https" => true,
            "http" => false,
            _ => return None,
        };
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        Some((is_https, authority, format!("/{}", path.strip_prefix('/').unwrap_or(path))))
    }

    fn timeout_nanoseconds(&self) -> Option<u64> {
        Some(self.timeout?.as_nanos().try_into().unwrap_or(u64::MAX))
    }
}

impl Fetched {
    /// Whether the status is from 200 to 299.
    pub fn is_ok(&self) -> bool {
        (200..300).contains(&self.status)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let (_, value) = self.headers.iter().find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        Some(value)
    }

    /// The body in its declared charset or else UTF-8, with a replacement character for whatever is not.
    pub fn text(&self) -> String {
        let kind = self.header("content-type").and_then(|it| it.parse::<mime::Mime>().ok());
        let declared = kind
            .and_then(|it| Encoding::for_label(it.get_param(mime::CHARSET)?.as_str().as_bytes()));
        declared.unwrap_or(UTF_8).decode(&self.body).0.into_owned()
    }

    /// Parses the body; one that is not a `T` is an `INTERNAL_ERROR`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        crate::json::from_slice(&self.body).map_err(|cause| {
            // serde's own words may quote the body, and this error may reach the guest's caller.
            let (status, line, column) = (self.status, cause.line(), cause.column());
            let message = format!(
                "the service's answer, of status {status}, is not the expected JSON at {line}:{column}"
            );
            Error::new(ErrorCode::InternalError, message)
        })
    }
}

const QUERY_ESCAPES: &percent_encoding::AsciiSet =
    &percent_encoding::NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

fn without_fragment(url: &str) -> &str {
    url.split_once('#').map_or(url, |(before, _)| before)
}

// No message quotes the URL or a header's value, either of which may hold a key.

fn bad_header(name: &str) -> Error {
    Error::invalid("headers", format!("header {name:?} cannot be sent"))
}

fn bad_method() -> Error {
    Error::invalid("method", "the method is not valid in HTTP")
}

fn bad_url() -> Error {
    Error::invalid("url", "the URL must be like https://host/path, and percent-encoded")
}

fn failure(error: HttpError) -> Error {
    use HttpError::*;
    let (code, reason, message) = match error {
        HttpRequestDenied => {
            (ErrorCode::Unauthorized, "denied", "this install may not call that origin")
        }
        DestinationIpProhibited => {
            (ErrorCode::Unauthorized, "denied", "that origin's address is not public")
        }
        ConnectionLimitReached => (
            ErrorCode::InternalError,
            "limit",
            "this invocation has made too many calls, or too large ones",
        ),
        HttpRequestBodySize(_) | HttpRequestHeaderSectionSize(_) => {
            (ErrorCode::InternalError, "limit", "the request is too large")
        }
        HttpResponseBodySize(_) | HttpResponseHeaderSectionSize(_) => {
            (ErrorCode::InternalError, "limit", "the response is too large")
        }
        ConnectionTimeout | ConnectionReadTimeout => {
            (ErrorCode::InternalError, "timeout", "the service did not answer in time")
        }
        other => {
            let error = Error::new(ErrorCode::InternalError, format!("the call failed: {other:?}"));
            return Error { details: json!({ "reason": "failed" }), ..error };
        }
    };
    Error { details: json!({ "reason": reason }), ..Error::new(code, message) }
}
