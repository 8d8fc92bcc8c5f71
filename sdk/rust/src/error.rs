use std::{fmt, time::Duration};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::ErrorCode;
use crate::bindings::alga::storage::types::StorageError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A refused call.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Error {
    pub code: ErrorCode,
    pub message: String,
    /// An object whose fields depend on `code`. The methods below read the common ones.
    pub details: Value,
}

/// The quota that a write would have passed.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Quota {
    pub scope: String,
    pub resource: String,
    pub limit: u64,
    pub used: u64,
}

/// One way in which a value fails its namespace's schema.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Violation {
    pub path: String,
    pub message: String,
}

/// One refused item of a bulk write or a transaction.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Failure {
    pub index: usize,
    pub key: String,
    pub code: ErrorCode,
    pub message: String,
}

impl Error {
    pub fn new(code: ErrorCode, message: impl fmt::Display) -> Self {
        let (message, details) = (message.to_string(), json!({}));
        Self { code, message, details }
    }

    /// A `VALIDATION_FAILED` that names the field at fault.
    pub fn invalid(field: &str, message: impl fmt::Display) -> Self {
        let details = json!({ "field": field });
        Self { details, ..Self::new(ErrorCode::ValidationFailed, message) }
    }

    /// The HTTP status that the storage contract gives this error.
    pub fn status(&self) -> u16 {
        // A bulk failure takes the status of its first cause.
        let cause = match self.code {
            ErrorCode::BulkPartialFailure => self.failures().first().map(|first| first.code),
            _ => None,
        };
        match cause.unwrap_or(self.code) {
            ErrorCode::ValidationFailed | ErrorCode::BulkPartialFailure => 400,
            ErrorCode::Unauthorized => 403,
            ErrorCode::NotFound => 404,
            ErrorCode::RevisionMismatch => 409,
            ErrorCode::QuotaExceeded | ErrorCode::RateLimited => 429,
            ErrorCode::Masked => 451,
            ErrorCode::InternalError => 500,
        }
    }

    /// After a revision mismatch, the stored revision; `None` when the record is absent.
    pub fn current_revision(&self) -> Option<u64> {
        self.detail("currentRevision")
    }

    pub fn quota(&self) -> Option<Quota> {
        Quota::deserialize(&self.details).ok()
    }

    pub fn violations(&self) -> Vec<Violation> {
        self.detail("violations").unwrap_or_default()
    }

    pub fn failures(&self) -> Vec<Failure> {
        self.detail("failures").unwrap_or_default()
    }

    /// How long a rate-limited caller should wait.
    pub fn retry_after(&self) -> Option<Duration> {
        self.detail("retryAfterMs").map(Duration::from_millis)
    }

    /// Whether an internal error is known to have written nothing.
    pub fn retryable(&self) -> bool {
        self.detail("retryable").unwrap_or(false)
    }

    fn detail<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        T::deserialize(self.details.get(name)?).ok()
    }
}

impl From<StorageError> for Error {
    fn from(error: StorageError) -> Self {
        let details = error.details.and_then(|text| serde_json::from_str(&text).ok());
        Self {
            code: error.code,
            message: error.message,
            details: details.unwrap_or_else(|| json!({})),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.code, self.message)
    }
}

impl std::error::Error for Error {}

pub(crate) fn encode(field: &str, value: &impl Serialize) -> Result<String> {
    crate::json::to_string(value).map_err(|cause| Error::invalid(field, cause))
}

/// A stored value of the wrong shape is the extension's fault, not its caller's.
pub(crate) fn decode<T: DeserializeOwned>(key: &str, text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| {
        let message = format!("record {key:?} does not have the expected type: {cause}");
        Error::new(ErrorCode::InternalError, message)
    })
}
