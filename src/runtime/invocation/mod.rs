//! One run of a guest: what set it off, as whom it acts, and within which limits.

pub mod envelope;
pub mod execution;
pub mod recent;

use super::Settings;
use crate::model::jobs::{ATTEMPT_HEADER, ID_HEADER, records::Run};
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
    /// A request to a public route, whose caller the guest must authenticate.
    Public,
    /// The run of a job, with the time that it may take. Its runner holds a slot for it.
    Job(Arc<Run>, Duration),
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

    pub fn run(&self) -> Option<Arc<Run>> {
        if let Self::Job(run, _) = self { Some(run.clone()) } else { None }
    }

    /// The request's headers that the guest gets under this trigger alone.
    pub(super) fn kept_headers(&self) -> &'static [&'static str] {
        match self {
            Self::Request | Self::Execute(_) => &[],
            Self::Public => &["authorization"],
            Self::Job(..) => &[ID_HEADER, ATTEMPT_HEADER],
        }
    }

    /// The guest's time and its bytes of memory.
    pub(super) fn limits(&self, host: &Settings) -> (Duration, usize) {
        match self {
            Self::Request | Self::Public => (host.timeout, host.memory_bytes),
            Self::Job(_, timeout) => (host.max_job_timeout.min(*timeout), host.memory_bytes),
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
            Self::Request | Self::Public | Self::Job(..) => Reach::Granted(Access::ALL),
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
