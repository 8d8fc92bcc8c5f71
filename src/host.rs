//! The assembled host, and its settings.

pub mod admin;

use crate::{
    backend::{CALL_PATIENCE, Databases, MAIN},
    installs::{Installs, Package},
    metrics::Metrics,
    model::{Access, Actor, ActorKind, Capability, Error, Result, secret::Keyring},
    operator::Operator,
    runtime::{self, Invocation, Runtime, outgoing, platform, recent},
    storage::{LogBudget, RateLimits, Rates, Reach, Services, Storage},
};
use bytes::Bytes;
use std::{
    collections::BTreeMap,
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};
use tokio::sync::OnceCell;
use uuid::Uuid;

/// The tracing target of what guests print.
pub(crate) const GUEST_TARGET: &str = "alga_host::guest";

/// The settings of a [`Host`]. Start from [`Config::new`] and change fields.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// `postgres://…` or `sqlite://PATH`, of the database named `main`.
    pub database_url: String,
    /// The URLs of further databases that tenants can live in, by name.
    pub more_databases: BTreeMap<String, String>,
    /// The most connections to open to each database; at least 2.
    pub max_connections: usize,
    /// Reads a second for each install; 0 means no limit.
    pub read_rate: u32,
    /// Writes a second for each install; 0 means no limit.
    pub write_rate: u32,
    /// Storage calls a second for all installs together; 0 means no limit.
    pub process_rate: u32,
    /// How long an invocation may take, time in host calls included.
    pub timeout: Duration,
    /// The most that an instance may have in all its memories.
    pub memory_bytes: usize,
    /// The most invocations at once. A tenant gets half of them, an install three eighths.
    pub max_instances: u32,
    /// Where compiled components are kept between runs, in a subfolder. Whoever can write there can
    /// run code here.
    pub cache_dir: Option<PathBuf>,
    /// An `alga-host` executable of this crate's version, which then compiles each component in a
    /// process of its own, within the two limits below.
    ///
    /// Without one, this process compiles them. Nothing then bounds the memory, and a compilation
    /// runs to its end, though its caller is refused after five times `compile_time`.
    pub compiler: Option<PathBuf>,
    /// The CPU time that compiling one component may take, over all cores.
    pub compile_time: Duration,
    /// The memory that compiling one component may take.
    pub compile_memory_bytes: usize,
    /// The keys for secret namespaces, written as in `ALGA_SECRET_KEYS`: 32 bytes each in base64,
    /// with commas between. The first encrypts. With none, no such extension can be installed.
    pub secret_keys: String,
    /// Origins, such as `https://wiki.internal` or `https://*.corp.example`, that guests may call
    /// although their address is not public. An install must still be allowed the origin.
    pub allow_private_origins: Vec<String>,
    /// A PEM file of certificate authorities that guests' calls trust besides the system's.
    pub outgoing_ca: Option<PathBuf>,
    /// `http://HOST:PORT` of a proxy that tunnels all guests' calls. It may hold a user and password.
    pub outgoing_proxy: Option<String>,
    /// Whether opening may create the database's file and its tables.
    pub(crate) may_create: bool,
    /// How long a storage call waits for the database.
    pub(crate) patience: Duration,
}

impl Config {
    /// The defaults, with no disk cache.
    pub fn new(database_url: impl Into<String>) -> Self {
        Self {
            database_url: database_url.into(),
            more_databases: BTreeMap::new(),
            max_connections: 16,
            read_rate: 10_000,
            write_rate: 2000,
            process_rate: 0,
            timeout: Duration::from_secs(5),
            memory_bytes: 128 << 20,
            max_instances: 128,
            cache_dir: None,
            compiler: None,
            compile_time: Duration::from_secs(120),
            compile_memory_bytes: 2 << 30,
            secret_keys: String::new(),
            allow_private_origins: Vec::new(),
            outgoing_ca: None,
            outgoing_proxy: None,
            may_create: true,
            patience: CALL_PATIENCE,
        }
    }

    /// The same settings for one database, in place of all those that are configured.
    pub(crate) fn with_only(self, database_url: String) -> Self {
        Self { database_url, more_databases: BTreeMap::new(), ..self }
    }

    /// None of them is connected to yet.
    pub(crate) fn databases(&self) -> Result<Arc<Databases>> {
        let mut urls = vec![(MAIN, self.database_url.as_str())];
        urls.extend(self.more_databases.iter().map(|(name, url)| (name.as_str(), url.as_str())));
        Databases::new(&urls, self.max_connections.max(2), self.patience, self.may_create)
    }

    pub(crate) fn runtime_settings(&self) -> runtime::Settings {
        let Self { timeout, memory_bytes, max_instances, .. } = *self;
        runtime::Settings {
            timeout,
            memory_bytes,
            max_instances: max_instances.max(1),
            cache_dir: self.cache_dir.clone(),
            compile: runtime::CompileSettings {
                program: self.compiler.clone(),
                cpu_time: self.compile_time,
                memory_bytes: self.compile_memory_bytes,
            },
        }
    }
}

/// Leaves out the keys, and the URLs, which may hold a password.
impl fmt::Debug for Config {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Config")
            .field("runtime", &self.runtime_settings())
            .finish_non_exhaustive()
    }
}

/// Databases with their tenants and installs, and a sandbox for their guests. Cheap to clone.
#[derive(Clone)]
pub struct Host(Arc<Parts>);

/// What the clones of a [`Host`] share.
struct Parts {
    operator: Operator,
    services: Arc<Services>,
    installs: Arc<Installs>,
    outgoing: Arc<outgoing::Client>,
    recent: recent::Recent,
    settings: runtime::Settings,
    /// Started on first use: most commands, and embedders with their own engine, never need it.
    runtime: OnceCell<Runtime>,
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
        let keys = Keyring::parse(&config.secret_keys)?;
        let outgoing = outgoing::Client::new(
            &config.allow_private_origins,
            config.outgoing_ca.as_deref(),
            config.outgoing_proxy.as_deref(),
        )?;
        let databases = config.databases()?;
        databases.open().await?;
        let limits = RateLimits {
            reads: config.read_rate,
            writes: config.write_rate,
            process: config.process_rate,
        };
        let services = Services {
            databases: databases.clone(),
            rates: Rates::new(limits),
            log_budget: LogBudget::new(),
            metrics: Arc::new(Metrics::new()),
        };
        let installs = Installs::new(databases.clone(), keys);
        Ok(Self(Arc::new(Parts {
            operator: Operator::new(
                databases,
                installs.clone(),
                Actor::new(ActorKind::System, "host"),
            ),
            services: Arc::new(services),
            installs,
            outgoing: Arc::new(outgoing),
            recent: recent::Recent::default(),
            settings: config.runtime_settings(),
            runtime: OnceCell::new(),
        })))
    }

    /// Creates a tenant and returns its id.
    pub async fn create_tenant(&self, name: &str) -> Result<Uuid> {
        Ok(self.embedder().create_tenant(name, None, None).await?.tenant_id)
    }

    /// Installs the extension in a folder or a `.tar.zst` bundle for a tenant, and returns the
    /// install's id.
    pub async fn install(&self, tenant: Uuid, dir: impl AsRef<Path>) -> Result<Uuid> {
        let operator = self.embedder();
        operator.tenant(&tenant.to_string()).await?;
        let package = self.read_package(dir.as_ref()).await?;
        Ok(operator.install(tenant, &package, None).await?.install_id)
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
    /// The response is the guest's own: before passing it to a browser, filter its headers.
    pub async fn invoke(
        &self,
        install: Uuid,
        request: http::Request<Bytes>,
    ) -> Result<http::Response<Bytes>> {
        self.invoke_logged(install, &Uuid::new_v4().to_string(), request).await
    }

    /// As [`Self::invoke`], under a given request id.
    pub(crate) async fn invoke_logged(
        &self,
        install_id: Uuid,
        request_id: &str,
        request: http::Request<Bytes>,
    ) -> Result<http::Response<Bytes>> {
        let Invocation { response, stdout, stderr } =
            self.run_guest(install_id, request_id, request).await?;
        for (stream, text) in [("stdout", stdout), ("stderr", stderr)] {
            let budget = &self.0.services.log_budget;
            if text.is_empty() {
                continue;
            } else if budget.admits_output(install_id, text.len()) {
                tracing::info!(target: GUEST_TARGET, %install_id, stream, "{}", text.trim_end());
            } else if budget.admits_line(install_id) {
                tracing::warn!(%install_id, stream, "the guest prints too much, so some is not logged");
            }
        }
        response
    }

    /// Runs a guest and notes the result for the console. What it printed is returned, not logged.
    pub(crate) async fn run_guest(
        &self,
        install: Uuid,
        request_id: &str,
        request: http::Request<Bytes>,
    ) -> Result<Invocation> {
        if request.body().len() > runtime::BODY_BYTES {
            return Err(Error::invalid(
                "body",
                format!("body is larger than {} bytes", runtime::BODY_BYTES),
            ));
        }
        let (Parts { services, installs, outgoing, .. }, actor) =
            (&*self.0, Actor::new(ActorKind::Guest, request_id));
        let handle = installs.handle(install);
        let current = handle.current().await?;
        let execution = request.extensions().get::<Arc<platform::Execution>>().map(Arc::as_ref);
        let may_call = platform::allows(&current, execution, Capability::Http);
        let caller =
            outgoing::Caller::new(outgoing.clone(), services.clone(), handle.clone(), may_call);
        let reach = platform::reach(&current, execution);
        let storage = Storage::new(services.clone(), handle, actor, reach);
        let (runtime, asked) = (self.runtime().await?, recent::Asked::new(request_id, &request));
        let ran = runtime.invoke(&current, storage, caller, request_id, request).await;
        self.0.recent.note(&current.row, &asked, &ran);
        ran
    }

    /// What an install's guest has lately printed on this host, and its failures.
    pub(crate) async fn recent_output(&self, install: Uuid) -> Result<serde_json::Value> {
        Ok(self.0.recent.show(self.0.installs.handle(install).current().await?.row.store))
    }

    pub(crate) fn storage_as(&self, install: Uuid, actor: Actor, reach: Reach) -> Storage {
        Storage::new(self.0.services.clone(), self.0.installs.handle(install), actor, reach)
    }

    pub(crate) fn operator(&self, actor: Actor) -> Operator {
        self.0.operator.acting_as(actor)
    }

    /// Succeeds while any database answers, with a schema that this host can use.
    pub(crate) async fn ping(&self) -> Result<()> {
        self.0.operator.ping().await
    }

    pub(crate) async fn close(&self) {
        self.0.operator.close().await;
    }

    fn embedder(&self) -> Operator {
        self.operator(Actor::new(ActorKind::Embedder, "library"))
    }

    pub(crate) fn services(&self) -> &Arc<Services> {
        &self.0.services
    }

    pub(crate) fn installs(&self) -> &Arc<Installs> {
        &self.0.installs
    }

    pub(crate) async fn runtime(&self) -> Result<&Runtime> {
        let start =
            || async { Runtime::new(self.0.settings.clone(), self.0.services.metrics.clone()) };
        self.0.runtime.get_or_try_init(start).await
    }

    /// Reads an extension's folder or bundle, and proves that its component can run here.
    pub(crate) async fn read_package(&self, dir: &Path) -> Result<Package> {
        self.check_package(Package::read(dir).await?).await
    }

    async fn check_package(&self, package: Package) -> Result<Package> {
        if package.component.is_some() {
            self.runtime().await?.check(&package).await?;
        }
        Ok(package)
    }
}
