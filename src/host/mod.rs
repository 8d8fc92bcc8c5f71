//! The assembled host.

mod account;
mod config;
mod jobs;

use crate::backend::Databases;
pub use crate::backend::{MAIN, OPERATOR_TIMEOUT, SchemaChange};
use crate::model::routes;
use crate::runtime::FairPool;
pub use config::Config;

use crate::model::{Access, Actor, ActorKind, Capability, Error, Result, secret::Keyring};
use crate::runtime::{self, Invocation, LazyRuntime, Outcome, Runtime, outgoing, recent};
use crate::storage::{RateLimits, Reach, Services, Storage};
use crate::{
    admin::Admin,
    installs::Installs,
    metrics::{Metrics, Phase},
};
use bytes::Bytes;
use std::{fmt, path::Path, sync::Arc};
use tracing::Instrument;
use uuid::Uuid;

/// The tracing target of what guests print.
pub(crate) const GUEST_TARGET: &str = "alga_host::guest";

/// Databases with their tenants and installs, and a sandbox for their guests. Cheap to clone.
#[derive(Clone)]
pub struct Host(Arc<Parts>);

/// What the clones of a [`Host`] share.
struct Parts {
    admin: Admin,
    services: Arc<Services>,
    installs: Arc<Installs>,
    outgoing: Arc<outgoing::Client>,
    recent: recent::Recent,
    runtime: Arc<LazyRuntime>,
    databases: Arc<Databases>,
    job_slots: Option<Arc<FairPool>>,
}

impl fmt::Debug for Host {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Host").finish_non_exhaustive()
    }
}

impl Host {
    /// Connects to the database and brings its schema up to date. Of several databases one must
    /// answer, and the others are tried again whenever they are needed.
    pub async fn open(config: Config) -> Result<Self> {
        let config = config.trimmed();
        let keys = Keyring::parse(&config.secret_keys)?;
        let outgoing = config.client()?;
        let databases = config.databases()?;
        databases.open().await?;
        let limits = RateLimits {
            reads: config.read_rate,
            writes: config.write_rate,
            process: config.process_rate,
            public: config.public_rate,
        };
        let services = Arc::new(Services::new(databases.clone(), limits));
        let installs = Installs::new(databases.clone(), keys);
        let runtime = LazyRuntime::new(config.runtime_settings(), services.metrics.clone());
        let admin =
            Admin::new(databases.clone(), installs.clone(), runtime.clone(), services.clone());
        let jobs = config.max_jobs as usize;
        // A command needs keys only for the secrets that it touches, and then says so.
        if config.schema_change == SchemaChange::Upgrade {
            admin.warn_of_missing_keys().await;
        }
        Ok(Self(Arc::new(Parts {
            admin,
            services,
            installs,
            outgoing,
            recent: recent::Recent::default(),
            databases,
            job_slots: (jobs > 0).then(|| FairPool::new(jobs, jobs / 2, 1)),
            runtime,
        })))
    }

    /// Creates a tenant and returns its id.
    pub async fn create_tenant(&self, name: &str) -> Result<Uuid> {
        Ok(self.admin("library").create_tenant(name, None).await?.tenant_id)
    }

    /// Installs the extension in a folder or a `.tar.zst` bundle for a tenant, and returns the
    /// install's id.
    pub async fn install(&self, tenant: Uuid, dir: impl AsRef<Path>) -> Result<Uuid> {
        let admin = self.admin("library");
        Ok(admin.install(tenant, &admin.read(dir).await?, None).await?.install_id)
    }

    /// The operators' commands. The audit trail attributes what they do to `actor`.
    pub fn admin(&self, actor: &str) -> Admin {
        self.admin_as(Actor::new(ActorKind::Embedder, actor))
    }

    /// An install's storage. The audit trail attributes its writes to `request_id`.
    pub async fn storage(&self, install: Uuid, request_id: &str) -> Result<Storage> {
        self.0.installs.handle(install).current().await?;
        Ok(self.storage_as(
            install,
            Actor::new(ActorKind::Embedder, request_id),
            Reach::Granted(Access::ALL),
        ))
    }

    /// Runs an install's guest on one request. What it prints goes to `tracing`.
    ///
    /// The guest gets no credentials or cookies, and its response has no header that acts on a whole
    /// origin. If you serve it to a browser, add a `Content-Security-Policy` with `sandbox`.
    pub async fn invoke(
        &self,
        install: Uuid,
        request: http::Request<Bytes>,
    ) -> Result<http::Response<Bytes>> {
        let outcome =
            self.run(Invocation::request(install, Uuid::new_v4().to_string(), request)).await?;
        runtime::with_whole_file(outcome.response?, u64::MAX).await
    }

    /// The one way to run a guest. What it prints is also logged, and kept for the console.
    pub(crate) async fn run(&self, invocation: Invocation) -> Result<Outcome> {
        self.run_calling(&self.0.outgoing, invocation).await
    }

    /// As [`Self::run`], with another client for the guest's calls to services.
    pub(crate) async fn run_calling(
        &self,
        outgoing: &Arc<outgoing::Client>,
        invocation: Invocation,
    ) -> Result<Outcome> {
        if invocation.request.body().len() > runtime::BODY_BYTES {
            let message = format!("body is larger than {} bytes", runtime::BODY_BYTES);
            return Err(Error::invalid("body", message));
        }
        if invocation.trigger.run().is_none()
            && routes::is_reserved(invocation.request.uri().path())
        {
            return Err(Error::not_found("only the host calls an extension under /.alga/"));
        }
        let Parts { services, installs, recent, runtime, .. } = &*self.0;
        let (handle, trigger) = (installs.handle(invocation.install), &invocation.trigger);
        let install = handle.current().await?;
        let may_call = trigger.allows(&install, Capability::Http);
        let caller =
            outgoing::Caller::new(outgoing.clone(), services.clone(), handle.clone(), may_call);
        let (actor, reach) = (invocation.actor(), trigger.reach(&install));
        let storage = || Storage::new(services.clone(), handle.clone(), actor.clone(), reach);
        let (runtime, spent) = (runtime.get().await?, caller.spent.clone());
        let (asked, store) = (recent::Asked::new(&invocation), install.row.store);
        let account = account::Account::open(services, store, &spent);
        let _ahead = spent.during(Phase::Waiting, services.precedence.enter(store.tenant, 1)).await;
        let running = storage().running(trigger.run());
        let mut ran = runtime
            .invoke(&install, running, caller, invocation)
            .instrument(account.span.clone())
            .await;
        if let Ok(Outcome { response: response @ Ok(_), .. }) = &mut ran {
            *response =
                runtime::attach_file(std::mem::replace(response, Ok(Default::default()))?, storage)
                    .await;
        }
        recent.note(&install.row, &asked, &ran, &spent);
        account.close(&ran);
        ran.inspect(|outcome| self.log_output(install.row.store.install, outcome))
    }

    fn log_output(&self, install_id: Uuid, Outcome { stdout, stderr, .. }: &Outcome) {
        let budget = &self.0.services.log_budget;
        for (stream, text) in [("stdout", stdout), ("stderr", stderr)] {
            if text.is_empty() {
                continue;
            } else if budget.admits_output(install_id, text.len()) {
                tracing::info!(target: GUEST_TARGET, %install_id, stream, "{}", text.trim_end());
            } else if budget.admits_line(install_id) {
                tracing::warn!(%install_id, stream, "the guest prints too much, so some is not logged");
            }
        }
    }

    /// What an install's guest has lately printed on this host, and its failures.
    pub(crate) async fn recent_output(&self, install: Uuid) -> Result<serde_json::Value> {
        Ok(self.0.recent.show(self.0.installs.handle(install).current().await?.row.store))
    }

    pub(crate) fn storage_as(&self, install: Uuid, actor: Actor, reach: Reach) -> Storage {
        Storage::new(self.0.services.clone(), self.0.installs.handle(install), actor, reach)
    }

    pub(crate) fn admin_as(&self, actor: Actor) -> Admin {
        self.0.admin.acting_as(actor)
    }

    /// Succeeds while any database answers, with a schema that this host can use.
    pub(crate) async fn ping(&self) -> Result<()> {
        self.0.admin.ping().await
    }

    pub(crate) async fn close(&self) {
        self.0.admin.close().await;
    }

    pub(crate) fn metrics(&self) -> &Metrics {
        &self.0.services.metrics
    }

    pub(crate) fn services(&self) -> &Arc<Services> {
        &self.0.services
    }

    pub(crate) fn installs(&self) -> &Arc<Installs> {
        &self.0.installs
    }

    pub(crate) async fn runtime(&self) -> Result<&Runtime> {
        self.0.runtime.get().await
    }
}
