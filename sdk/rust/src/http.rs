//! JSON helpers on the handler's request and response.

use percent_encoding::percent_decode_str;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::json;

pub use crate::bindings::exports::alga::storage::handler::{Context, Request, Response};
use crate::{Error, ErrorCode, Result};

impl Request {
    /// The percent-decoded segments of the path; none for `/`.
    pub fn segments(&self) -> Vec<String> {
        let path = self.path.split('?').next().unwrap_or_default();
        path.split('/').filter(|part| !part.is_empty()).map(unescape).collect()
    }

    /// The first query parameter of this name; `None` when it is absent or empty.
    pub fn query(&self, name: &str) -> Option<String> {
        self.query_all(name).into_iter().find(|value| !value.is_empty())
    }

    /// Each value of a query parameter, empty ones too.
    pub fn query_all(&self, name: &str) -> Vec<String> {
        let query = self.path.split_once('?').unwrap_or_default().1.replace('+', " ");
        let pairs = query.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        pairs.filter(|(key, _)| unescape(key) == name).map(|(_, value)| unescape(value)).collect()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let (_, value) = self.headers.iter().find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        Some(value)
    }

    /// Parses the body; one that is not a `T` is `VALIDATION_FAILED`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        crate::json::from_slice(&self.body).map_err(|cause| Error::invalid("body", cause))
    }
}

impl Response {
    pub fn empty(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Vec::new() }
    }

    pub fn json(status: u16, value: &impl Serialize) -> Result<Self> {
        let body = crate::json::to_string(value)
            .map_err(|cause| Error::new(ErrorCode::InternalError, cause))?;
        Ok(Self::json_text(status, body))
    }

    /// `{"error": {"code", "message", "details"}}` with the error's status.
    pub fn error(error: &Error) -> Self {
        Self::json_text(error.status(), json!({ "error": error }).to_string())
    }

    fn json_text(status: u16, body: String) -> Self {
        let headers = vec![("content-type".into(), "application/json".into())];
        Self { status, headers, body: body.into_bytes() }
    }
}

fn unescape(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
