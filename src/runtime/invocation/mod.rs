//! One run of a guest: what set it off, as whom it acts, and within which limits.

pub mod envelope;
pub mod execution;
pub mod recent;

use super::Settings;
use crate::model::{Access, Actor, ActorKind, Capability, Result};
use crate::{installs::Install, storage::Reach};
use bytes::Bytes;
use execution::Execution;
use std::{sync::Arc, time::Duration};
use uuid::Uuid;

/// All that a door hands to `Host::run`.
pub struct Invocation {
    pub install: Uuid,
    pub request_id: String,
    pub trigger: Trigger,
    /// Each trigger reaches the guest as a request, so that every world can take it.
    pub request: http::Request<Bytes>,
}

/// What set an invocation off. It can narrow what the guest may do, and never widen it.
#[derive(Clone)]
pub enum Trigger {
    /// A request over HTTP, from the command line or from an embedder.
    Request,
    /// The platform's execute call.
    Execute(Arc<Execution>),
}

/// What came of running a guest. Its output is there even when it failed.
pub struct Outcome {
    pub response: Result<http::Response<Bytes>>,
    pub stdout: String,
    pub stderr: String,
}

impl Invocation {
    pub fn request(install: Uuid, request_id: String, request: http::Request<Bytes>) -> Self {
        Self { install, request_id, trigger: Trigger::Request, request }
    }

    /// Whom the audit trail names for the guest's writes.
    pub fn actor(&self) -> Actor {
        Actor::new(ActorKind::Guest, &self.request_id)
    }
}

/// A manifest that names no capabilities is held by its namespaces and origins alone.
fn asks_for(install: &Install, capability: Capability) -> bool {
    install.capabilities.as_ref().is_none_or(|named| named.contains(&capability))
}

impl Trigger {
    pub(super) fn execution(&self) -> Option<&Execution> {
        if let Self::Execute(call) = self { Some(call) } else { None }
    }

    /// The guest's time and its bytes of memory.
    pub(super) fn limits(&self, host: &Settings) -> (Duration, usize) {
        match self {
            Self::Request => (host.timeout, host.memory_bytes),
            Self::Execute(call) => {
                (host.timeout.min(call.timeout), host.memory_bytes.min(call.memory_bytes))
            }
        }
    }

    pub fn allows(&self, install: &Install, capability: Capability) -> bool {
        asks_for(install, capability)
            && self.execution().is_none_or(|it| it.providers.contains(&capability))
    }

    /// How far the guest gets into its install's storage, through any interface.
    pub fn reach(&self, install: &Install) -> Reach {
        match self {
            Self::Request => Reach::Granted(Access::ALL),
            Self::Execute(_) => {
                let records = self.allows(install, Capability::Storage);
                // To an extension that asks for no secrets, their namespace is one like any other.
                let secrets = match asks_for(install, Capability::Secrets) {
                    true => self.allows(install, Capability::Secrets),
                    false => records,
                };
                Reach::Narrowed { records, secrets }
            }
        }
    }
}
