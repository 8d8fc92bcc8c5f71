//! The one error type. Every door translates it and adds nothing.

use serde_json::{Value, json};
use std::{fmt, time::Duration};

/// The result of anything in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kind of an [`Error`], as the storage contract names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorCode {
    /// A revision guard did not hold.
    RevisionMismatch,
    /// The write would pass a quota.
    QuotaExceeded,
    /// The request is malformed, too large, or fails a schema.
    ValidationFailed,
    /// The record, install or tenant does not exist.
    NotFound,
    /// A grant or credential is missing.
    Unauthorized,
    /// Too many calls; try again later.
    RateLimited,
    /// An item of an atomic write was refused, so none was written.
    BulkPartialFailure,
    /// An operator has restricted the record.
    Masked,
    /// The host, its database or a guest failed.
    InternalError,
}

impl ErrorCode {
    /// The code as it is written in JSON, such as `NOT_FOUND`.
    pub fn as_str(self) -> &'static str {
        self.on_the_wire().0
    }

    fn on_the_wire(self) -> (&'static str, u16) {
        match self {
            Self::RevisionMismatch => ("REVISION_MISMATCH", 409),
            Self::QuotaExceeded => ("QUOTA_EXCEEDED", 429),
            Self::ValidationFailed => ("VALIDATION_FAILED", 400),
            Self::NotFound => ("NOT_FOUND", 404),
            Self::Unauthorized => ("UNAUTHORIZED", 403),
            Self::RateLimited => ("RATE_LIMITED", 429),
            Self::BulkPartialFailure => ("BULK_PARTIAL_FAILURE", 400),
            Self::Masked => ("MASKED", 451),
            Self::InternalError => ("INTERNAL_ERROR", 500),
        }
    }
}

/// A refusal or a failure.
///
/// Its code, message and details are safe to show to a guest or a client. What only an operator
/// should see, such as a database's own words, is its [`source`](std::error::Error::source).
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Parts>);

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
struct Parts {
    code: ErrorCode,
    status: u16,
    message: String,
    details: Value,
    reason: Reason,
    /// Set for a failure: true if it wrote nothing, and false if it may have.
    retryable: Option<bool>,
    #[source]
    cause: Option<Cause>,
}

/// What the host's own code goes by, where the code alone does not say enough. The details are for
/// callers, and nothing here reads them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Reason {
    Other,
    /// A newer copy of the install, or of its tenant's whereabouts, may cure it.
    Outdated,
    /// The write would succeed if these namespaces were open.
    Unopened(Vec<String>),
    /// The manifest has no such namespace.
    Undeclared,
    /// A value fails its schema.
    Schema,
    /// A quota of the namespace, the install or the tenant is used up.
    Full(&'static str),
    RetryAfter(Duration),
    /// The first item of an atomic write that was refused.
    Item {
        key: String,
        code: ErrorCode,
        message: String,
    },
    /// The database has not been created, and the caller did not want that done.
    NoDatabase,
    Deadlock,
    /// A save reached a Citus worker that no longer holds the tenant, and wrote nothing.
    Rerouted,
    /// A guest trapped.
    Trap,
    /// The message names the line of a file.
    InLine,
}

/// The text that only operators see, as an error so that it can be a `source`.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
struct Cause(String);

impl Error {
    /// The kind of error.
    pub fn code(&self) -> ErrorCode {
        self.0.code
    }

    /// The HTTP status that goes with it.
    pub fn status(&self) -> u16 {
        self.0.status
    }

    /// A JSON object whose fields depend on the code.
    pub fn details(&self) -> &Value {
        &self.0.details
    }

    pub(crate) fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        let (status, message) = (code.on_the_wire().1, message.into());
        let (details, reason) = (json!({}), Reason::Other);
        Self(Box::new(Parts {
            code,
            status,
            message,
            details,
            reason,
            retryable: None,
            cause: None,
        }))
    }

    pub(crate) fn invalid(field: &str, message: impl Into<String>) -> Self {
        Self::new(ErrorCode::ValidationFailed, message).with("field", field)
    }

    pub(crate) fn not_found(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::NotFound, message)
    }

    pub(crate) fn unauthorized(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Unauthorized, message)
    }

    pub(crate) fn rate_limited(message: impl Into<String>, wait: Duration) -> Self {
        let millis = wait.as_millis() as u64 + 1;
        let error = Self::new(ErrorCode::RateLimited, message).with("retryAfterMs", millis);
        error.because(Reason::RetryAfter(Duration::from_millis(millis)))
    }

    /// A failure that wrote nothing. Code that may have written says so with [`Self::in_doubt`].
    pub(crate) fn internal(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::InternalError, message).retryable(true)
    }

    /// A write was checked against an edition of its install that has since been replaced.
    pub(crate) fn outdated() -> Self {
        Self::internal("the install is being changed; try again").into_outdated()
    }

    /// Marks a failure that a newer edition of the install may cure, so that the call is repeated.
    pub(crate) fn into_outdated(self) -> Self {
        self.with("reason", "outdated").because(Reason::Outdated)
    }

    pub(crate) fn is_outdated(&self) -> bool {
        matches!(self.0.reason, Reason::Outdated | Reason::Unopened(_))
    }

    pub(crate) fn no_database(message: impl Into<String>) -> Self {
        Self::not_found(message).because(Reason::NoDatabase)
    }

    pub(crate) fn reason(&self) -> &Reason {
        &self.0.reason
    }

    pub(crate) fn because(mut self, reason: Reason) -> Self {
        self.0.reason = reason;
        self
    }

    /// Whether this is a failure that wrote nothing.
    pub(crate) fn is_retryable(&self) -> bool {
        self.0.retryable == Some(true)
    }

    pub(crate) fn is_in_doubt(&self) -> bool {
        self.0.retryable == Some(false)
    }

    /// Marks a failure after which the write may or may not have been committed.
    pub(crate) fn in_doubt(self) -> Self {
        self.retryable(false)
    }

    pub(crate) fn retryable(mut self, retryable: bool) -> Self {
        self.0.retryable = Some(retryable);
        self.with("retryable", retryable)
    }

    /// Sets one field of the details.
    pub(crate) fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.0.details[name] = value.into();
        self
    }

    pub(crate) fn with_status(mut self, status: u16) -> Self {
        self.0.status = status;
        self
    }

    pub(crate) fn caused_by(mut self, cause: impl fmt::Display) -> Self {
        self.0.cause = Some(Cause(cause.to_string()));
        self
    }

    /// Says where the error was found, such as a file or a line.
    pub(crate) fn at(mut self, place: impl fmt::Display) -> Self {
        self.0.message = format!("{place}: {}", self.0.message);
        self
    }

    /// Adds what to do next.
    pub(crate) fn hint(mut self, advice: &str) -> Self {
        self.0.message = format!("{}; {advice}", self.0.message);
        self
    }

    pub(crate) fn cause(&self) -> Option<&str> {
        self.0.cause.as_ref().map(|cause| cause.0.as_str())
    }

    pub(crate) fn to_json(&self) -> Value {
        let Parts { code, message, details, .. } = &*self.0;
        json!({"error": {"code": code.as_str(), "message": message, "details": details}})
    }
}
