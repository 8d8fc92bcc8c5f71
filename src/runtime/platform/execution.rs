//! What the platform's execute call adds to an invocation, and how it narrows one.

use super::Envelope;
use crate::{
    installs::Install,
    model::{Access, Capabilities, Capability},
    storage::Reach,
};
use std::{collections::BTreeMap, time::Duration};

/// Travels among a request's extensions, in an `Arc`. An ordinary invocation has none.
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

/// A manifest that names no capabilities is held by its namespaces and origins alone.
fn asks_for(install: &Install, capability: Capability) -> bool {
    install.capabilities.as_ref().is_none_or(|named| named.contains(&capability))
}

/// Whether both the manifest and the call, if there is one, have a capability.
pub fn allows(install: &Install, execution: Option<&Execution>, capability: Capability) -> bool {
    asks_for(install, capability) && execution.is_none_or(|it| it.providers.contains(&capability))
}

/// How far a guest gets into its install's storage, through any interface.
pub fn reach(install: &Install, execution: Option<&Execution>) -> Reach {
    if execution.is_none() {
        return Reach::Granted(Access::ALL);
    }
    let records = allows(install, execution, Capability::Storage);
    // To an extension that asks for no secrets, their namespace is one like any other.
    let secrets = match asks_for(install, Capability::Secrets) {
        true => allows(install, execution, Capability::Secrets),
        false => records,
    };
    Reach::Narrowed { records, secrets }
}
