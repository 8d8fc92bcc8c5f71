//! All that one instance can reach, and the bounds on it.

use super::{allowance::Allowance, engine, output::Capture, redact::Printed};
use crate::model::{Error, Reason, text::clipped};
use crate::runtime::HEADER_BYTES;
use crate::runtime::outgoing::{Caller, wasi::Hooks};
use crate::runtime::{invocation::Trigger, keyvalue::KeyValue, sharing::fair_pool::Lease};
use crate::{installs::Served, storage::Storage};
use std::{sync::Arc, time::Duration};
use wasmtime::{Engine, Store, Trap, component::ResourceTable};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

// Host memory that a guest can tie up is at most the count of resources times the largest one.
const RESOURCES: usize = 2048;
/// Generating these cannot be interrupted.
const RANDOM_BYTES: u64 = 1 << 20;

/// What one invocation is for, and what it is given.
#[derive(Clone)]
pub struct Invoked {
    pub install: Arc<Served>,
    pub request_id: Arc<str>,
    pub trigger: Trigger,
    pub storage: Storage,
    pub caller: Arc<Caller>,
    pub memory_bytes: usize,
    pub stdout: Capture,
    pub stderr: Capture,
}

/// The data of one instance's wasmtime store. It has no files, sockets or environment.
pub struct Sandbox {
    pub storage: Storage,
    pub keyvalue: KeyValue,
    /// `alga:extension` is implemented on this.
    pub invoked: Invoked,
    wasi: WasiCtx,
    http: WasiHttpCtx,
    outgoing: Hooks,
    resources: ResourceTable,
    allowance: Allowance,
}

impl Sandbox {
    pub fn new(engine: &Engine, invoked: Invoked, memory: Lease) -> Store<Self> {
        let Invoked { storage, caller, memory_bytes, stdout, stderr, .. } = invoked.clone();
        let wasi = WasiCtx::builder()
            .stdout(stdout)
            .stderr(stderr)
            .allow_tcp(false)
            .allow_udp(false)
            .allow_ip_name_lookup(false)
            .max_random_size(RANDOM_BYTES)
            .build();
        let (mut http, mut resources) = (WasiHttpCtx::new(), ResourceTable::new());
        http.set_field_size_limit(HEADER_BYTES);
        resources.set_max_capacity(RESOURCES);
        let allowance = Allowance::new(memory_bytes, memory);
        let keyvalue = KeyValue::new(storage.clone()).with_answer_limit(memory_bytes);
        let mut store = Store::new(
            engine,
            Self {
                storage,
                keyvalue,
                invoked,
                wasi,
                http,
                outgoing: Hooks::new(caller),
                resources,
                allowance,
            },
        );
        store.limiter(|sandbox| &mut sandbox.allowance);
        // Arguments are copied out before we see them. Whatever a guest really holds fits in this,
        // and gets an error value; only lists that name the same bytes many times can trap.
        store.set_hostcall_fuel(memory_bytes);
        store
    }

    /// Names the likely cause of an error that ended the guest.
    pub fn diagnose(&self, error: wasmtime::Error) -> Failure {
        match error.downcast::<Failure>() {
            Ok(failure) => failure,
            // Guests abort when they cannot allocate, and the trap does not say why.
            Err(error) if self.allowance.was_short() => {
                Failure::OutOfMemory(self.allowance.memory_bytes(), error)
            }
            Err(error) if self.allowance.host_was_short() => Failure::HostOutOfMemory(error),
            Err(error) => Failure::Trap(error),
        }
    }
}

/// Why a guest gave no response. It may have written to storage before that.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("the extension timed out after {} ms", .0.as_millis())]
    Timeout(Duration),
    #[error("the extension ran out of memory: its limit is {} MiB and {} table elements", .0 >> 20, engine::TABLE_ELEMENTS)]
    OutOfMemory(usize, wasmtime::Error),
    #[error("the extension ran out of memory: the host has no more for its tenant just now")]
    HostOutOfMemory(wasmtime::Error),
    #[error("the extension trapped: {}", trap_summary(.0))]
    Trap(wasmtime::Error),
    #[error("the extension's response is unusable: {0}")]
    BadResponse(String),
}

fn trap_summary(error: &wasmtime::Error) -> String {
    match error.downcast_ref::<Trap>() {
        Some(trap) => trap.to_string().replace("wasm trap: ", ""),
        None => clipped(&error.root_cause().to_string(), 300).into_owned(),
    }
}

impl Failure {
    /// Its message and its cause, either of which may quote the guest.
    pub fn printed(&self) -> [Printed; 2] {
        let cause = match self {
            Self::OutOfMemory(_, trap) | Self::HostOutOfMemory(trap) | Self::Trap(trap) => {
                clipped(&format!("{trap:#}"), 8000).into_owned()
            }
            Self::Timeout(_) | Self::BadResponse(_) => String::new(),
        };
        [self.to_string(), cause].map(|text| Printed { cut_at: text.rfind('…'), text })
    }

    pub fn reason(&self) -> &'static str {
        match self {
            Self::Timeout(_) => "timeout",
            Self::OutOfMemory(..) | Self::HostOutOfMemory(_) => "out-of-memory",
            Self::Trap(_) => "trap",
            Self::BadResponse(_) => "bad-response",
        }
    }

    /// `message` and `cause` are what [`Self::printed`] gave, without secrets.
    pub fn into_error(self, message: String, cause: String) -> Error {
        // The guest may have written before it failed.
        let error = Error::internal(message).in_doubt().with("reason", self.reason());
        match self {
            Self::Timeout(_) => error.with_status(504),
            Self::BadResponse(_) => error.with_status(502),
            Self::HostOutOfMemory(_) => error.caused_by(cause).with_status(503),
            Self::OutOfMemory(..) => error.caused_by(cause),
            Self::Trap(_) => error.caused_by(cause).because(Reason::Trap),
        }
    }
}

impl WasiView for Sandbox {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.resources }
    }
}

impl WasiHttpView for Sandbox {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView {
            ctx: &mut self.http,
            table: &mut self.resources,
            hooks: &mut self.outgoing,
        }
    }
}
