//! Runs guests: a fresh, bounded instance for each invocation.

mod compile;
mod exchange;
mod file_answer;
mod glue;
mod instance;
mod invocation;
mod keyvalue;
pub mod native;
pub mod outgoing;
mod platform;
mod sharing;

pub use compile::compiler::CompileSettings;
pub use exchange::platform::NoBody;
pub use file_answer::{attach_file, with_whole_file};
pub use glue::add_to_linker;
pub use invocation::execution::{Execution, User};
pub use invocation::{Invocation, Outcome, Trigger, envelope::Envelope, recent};
pub use keyvalue::{KeyValue, add_keyvalue_to_linker};
pub use sharing::fair_pool::{FairPool, Lease};

use crate::installs::{Package, Served};
use crate::metrics::{Metrics, Phase};
use crate::model::{Error, ErrorCode, Result};
use crate::storage::{SeenSecrets, Storage};
use bytes::Bytes;
use compile::{compiler::Compiler, components::Components};
use exchange::{Context, Guest};
use instance::redact::{Printed, redact};
use instance::sandbox::{Failure, Invoked, Sandbox};
use instance::scheduler::Scheduler;
use instance::{engine, output::Capture};
use sharing::admission::{Admission, Slot};
use sharing::background::in_background;
use sharing::machine_memory::machine_memory;

use std::sync::{Arc, OnceLock};
use std::{path::PathBuf, time::Duration};
use tokio::{sync::OnceCell, time::Instant};

/// The most that a guest is sent, and the most that it may answer.
pub const BODY_BYTES: usize = 8 << 20;
/// The same for headers.
const HEADER_BYTES: usize = 64 << 10;

/// The bounds on guests and on compiling them, as `Config` describes them.
#[derive(Clone, Debug)]
pub struct Settings {
    pub timeout: Duration,
    pub memory_bytes: usize,
    pub max_instances: u32,
    pub max_jobs: u32,
    pub max_job_timeout: Duration,
    pub cache_dir: Option<PathBuf>,
    /// Trades some time in each invocation for not compiling an interpreter again after each edit.
    pub developing: bool,
    pub compile: CompileSettings,
}

/// Rewrites what came of an invocation, before anybody sees it. It is told the component's digest.
type Reviewer = Arc<dyn Fn(&str, &mut Outcome) + Send + Sync>;

/// One host's wasmtime engine, with all that its invocations share.
pub struct Runtime {
    settings: Settings,
    engine: wasmtime::Engine,
    components: Arc<Components>,
    admission: Admission,
    /// What all guests share.
    memory: Arc<FairPool>,
    scheduler: Scheduler,
    metrics: Arc<Metrics>,
    reviewer: OnceLock<Reviewer>,
}

/// A runtime that starts on first use: most commands, and embedders with their own engine, need none.
pub struct LazyRuntime {
    settings: Settings,
    metrics: Arc<Metrics>,
    started: OnceCell<Runtime>,
}

impl LazyRuntime {
    pub fn new(settings: Settings, metrics: Arc<Metrics>) -> Arc<Self> {
        Arc::new(Self { settings, metrics, started: OnceCell::new() })
    }

    pub async fn get(&self) -> Result<&Runtime> {
        let start = || async { Runtime::new(self.settings.clone(), self.metrics.clone()) };
        self.started.get_or_try_init(start).await
    }
}

impl Runtime {
    pub fn new(settings: Settings, metrics: Arc<Metrics>) -> Result<Self> {
        let failed =
            |error| Error::internal("the wasm engine cannot start").caused_by(format!("{error:#}"));
        // The other half is for compiled code, compilers, requests and all else that the host holds.
        let total = machine_memory("/".as_ref()) / 2;
        let (engine, layout) = engine::for_running(
            settings.max_instances.saturating_add(settings.max_jobs),
            total / 4,
        )
        .map_err(failed)?;
        let compiler =
            Compiler { settings: settings.compile.clone(), engine: engine.clone(), layout };
        let Settings { timeout, memory_bytes, max_instances, .. } = settings;
        Ok(Self {
            components: Components::new(compiler, &settings, metrics.clone()).map_err(failed)?,
            admission: Admission::new(max_instances as usize, timeout, metrics.instances.clone()),
            memory: FairPool::new(total, total, memory_bytes),
            scheduler: Scheduler::new(&engine).map_err(|error| failed(error.into()))?,
            settings,
            engine,
            metrics,
            reviewer: OnceLock::new(),
        })
    }

    /// For `dev`, whose clients are the guest's authors. Only the first call counts.
    pub fn review_with(&self, reviewer: Reviewer) {
        let _ = self.reviewer.set(reviewer);
    }

    /// Compiles a package's component, and refuses it unless this host can link and call it.
    /// Returns the interfaces that it imports and that need the platform's server.
    pub async fn check(&self, package: &Package) -> Result<Vec<String>> {
        let Some((path, wasm)) = &package.component else {
            return Ok(Vec::new());
        };
        let bytes = wasm.bytes.clone();
        let compiled =
            self.components.get(uuid::Uuid::nil(), &wasm.digest, || async { Ok(bytes) }).await;
        Ok(match compiled.map_err(|error| error.at(path.display()))? {
            Guest::Platform(guest) => platform::forwarded_imports(&guest),
            Guest::Handler(_) | Guest::Http(_) => Vec::new(),
        })
    }

    /// Runs an install's guest in a new instance. A failure of the guest itself is inside the
    /// [`Outcome`], beside what it printed.
    pub async fn invoke(
        &self,
        install: &Arc<Served>,
        storage: Storage,
        caller: Arc<outgoing::Caller>,
        Invocation { request_id, trigger, request, .. }: Invocation,
    ) -> Result<Outcome> {
        install.check_active()?;
        let store = install.row.store;
        let digest = install.row.component.as_ref().ok_or_else(|| {
            Error::not_found(format!(
                "install {} is storage only: its manifest has no entry",
                store.install
            ))
        })?;
        let fetch = || {
            let (database, digest) = (install.home.database.clone(), digest.clone());
            async move { database.component(&digest).await.map(Bytes::from) }
        };
        let spent = caller.spent.clone();
        let loading = spent.timer(Phase::Loading);
        let guest = self.components.get(store.tenant, digest, fetch).await.map_err(cannot_load)?;
        drop(loading);
        let slot = match trigger {
            Trigger::Job(..) => None,
            _ => Some(
                spent
                    .during(Phase::Waiting, self.admission.admit(store))
                    .await
                    .inspect_err(|_| self.count("overloaded"))?,
            ),
        };

        let (timeout, memory_bytes) = trigger.limits(&self.settings);
        let secrets = Arc::new(SeenSecrets::default());
        trigger
            .execution()
            .iter()
            .flat_map(|it| it.envelope.values())
            .for_each(|it| secrets.note(&it));
        caller.count_bodies_in(self.memory.lease(store.tenant));
        // The clock starts here: waiting for a slot and compiling are not the guest's doing.
        let (started, stdout, stderr) = (Instant::now(), Capture::default(), Capture::default());
        let invoked = Invoked {
            install: install.clone(),
            request_id: request_id.as_str().into(),
            trigger,
            storage: storage.for_guest(secrets.clone(), spent.clone()),
            caller,
            memory_bytes,
            stdout: stdout.clone(),
            stderr: stderr.clone(),
        };
        let mut sandbox = Sandbox::new(&self.engine, invoked, self.memory.lease(store.tenant));
        let meter = self.scheduler.meter(&mut sandbox);
        let context = Context { store, request_id };
        let work = Box::pin(async move {
            let answer =
                tokio::time::timeout(timeout, guest.handle(&mut sandbox, context, request)).await;
            let answer = match answer {
                Ok(answer) => answer.map_err(|error| sandbox.data().diagnose(error)),
                Err(_) => Err(Failure::Timeout(timeout)),
            };
            // The slot outlives it, so that a free slot always means a free instance.
            drop(sandbox);
            (answer, slot)
        });
        let (answer, slot) = self.scheduler.run(store.tenant, meter, work).await?;
        // A web framework answers 500 for an exception.
        let outcome =
            |it: &http::Response<_>| if it.status().is_server_error() { "error" } else { "ok" };
        self.count(answer.as_ref().map_or_else(Failure::reason, outcome));
        self.metrics.invocation_seconds.observe(started.elapsed().as_secs_f64());
        let [message, cause] = answer.as_ref().err().map(Failure::printed).unwrap_or_default();
        let printed = [stdout.printed(), stderr.printed(), message, cause];
        let [stdout, stderr, message, cause] = without_secrets(printed, &secrets, slot).await?;
        let response = answer.map_err(|failure| failure.into_error(message, cause));
        let mut outcome = Outcome { response, stdout, stderr };
        if let Some(review) = self.reviewer.get() {
            review(digest, &mut outcome);
        }
        Ok(outcome)
    }

    fn count(&self, outcome: &'static str) {
        self.metrics.invocations.get_or_create(&[("outcome", outcome)]).inc();
    }
}

/// The guest decides how long the search takes, so that happens in its slot and at a low priority.
async fn without_secrets(
    printed: [Printed; 4],
    secrets: &SeenSecrets,
    slot: Option<Slot>,
) -> Result<[String; 4]> {
    let secrets = secrets.take();
    if secrets.as_ref().is_some_and(|it| it.is_empty())
        || printed.iter().all(|it| it.text.is_empty())
    {
        return Ok(printed.map(|it| it.text));
    }
    let redacted = in_background("redactor", move || {
        let _slot = slot;
        redact(printed, secrets)
    });
    let failed = |cause| Error::internal("the guest's thread failed").caused_by(cause).in_doubt();
    redacted.await.map_err(failed)
}

/// Makes a failure to load a component an internal error, since the caller did nothing wrong. The
/// message gives the reason only if the component is at fault.
fn cannot_load(error: Error) -> Error {
    let message = "the extension cannot be loaded";
    if error.code() == ErrorCode::ValidationFailed {
        return Error::internal(format!("{message}: {error}"));
    }
    Error::internal(message).caused_by(error.cause().unwrap_or(&error.to_string()))
}
