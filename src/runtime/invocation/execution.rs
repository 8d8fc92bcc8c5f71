//! What the platform's execute call adds to an invocation.

use super::envelope::Envelope;
use crate::model::Capabilities;
use std::{collections::BTreeMap, time::Duration};

pub struct Execution {
    pub request_id: Option<String>,
    pub extension_id: String,
    pub version_id: Option<String>,
    /// As the caller wrote it, which HTTP may not allow.
    pub url: String,
    /// The world tells an empty body from none.
    pub has_body: bool,
    pub user: Option<User>,
    pub envelope: Envelope,
    /// Of the install's capabilities, those that this call leaves to it.
    pub providers: Capabilities,
    pub timeout: Duration,
    pub memory_bytes: usize,
}

/// The user on whose behalf the gateway calls. The host takes its word for this.
pub struct User {
    pub id: String,
    pub email: String,
    pub name: String,
    pub kind: String,
    pub client_name: String,
    pub client_id: Option<String>,
    pub additional_fields: BTreeMap<String, String>,
}
