//! A host's settings, and their defaults.

use crate::backend::{CALL_TIMEOUT, Databases, MAIN, Migrated, SchemaChange};
use crate::model::limits::JOB_SECONDS;
use crate::runtime::outgoing::{Client, Platform};
use crate::{model::Result, runtime};
use std::{collections::BTreeMap, fmt, path::PathBuf, sync::Arc, time::Duration};

/// The settings of a [`Host`](super::Host). Start from [`Config::new`] and change fields.
///
/// White space around a text or a path is dropped, and an optional one that is blank is unset.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// `postgres://…` or `sqlite://PATH`, of the database named `main`.
    pub database_url: String,
    /// The URLs of further databases that tenants can live in, by name.
    pub more_databases: BTreeMap<String, String>,
    /// The most connections to open to each database, besides one for health checks; at least 2.
    pub max_connections: usize,
    /// Reads a second for each install; 0 means no limit.
    pub read_rate: u32,
    /// Writes a second for each install; 0 means no limit.
    pub write_rate: u32,
    /// Storage calls a second for all installs together; 0 means no limit.
    pub process_rate: u32,
    /// How long an invocation may take, time in host calls included.
    pub timeout: Duration,
    /// The most that an instance may have in all its memories. All instances together get half of
    /// the machine's memory, or of its cgroup's limit.
    pub memory_bytes: usize,
    /// The most invocations at once. A tenant gets at most half, an install three eighths.
    pub max_instances: u32,
    /// The most jobs at once, beside those invocations. A tenant gets at most half.
    pub max_jobs: u32,
    /// The most time that an attempt at a job gets, whatever its queue asks for.
    pub max_job_timeout: Duration,
    /// Requests a second to each install's public routes; 0 means no limit.
    pub public_rate: u32,
    /// Where compiled components are kept between runs, in a subfolder. Whoever can write there can
    /// run code here.
    pub cache_dir: Option<PathBuf>,
    /// Each component is compiled in a process of its own, within the two limits below. By default
    /// that is this program, run again; it compiles and exits before its `main` starts.
    ///
    /// If this crate is in a shared library, or the system is not Linux, name an `alga-host`
    /// executable of the same version here.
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
    /// The platform's server, which serves `scheduler`, `invoicing`, `clients` and `services` of
    /// `alga:extension`. Without it those refuse every call.
    pub platform_url: Option<String>,
    /// What that server takes as `x-runner-auth`.
    pub platform_token: Option<String>,
    /// Where `ui-proxy` of `alga:extension` sends its calls. Without it that refuses every call.
    pub ui_proxy_url: Option<String>,
    /// What opening may do to a database's schema.
    pub(crate) schema_change: SchemaChange,
    /// How long a storage call waits for the database.
    pub(crate) database_timeout: Duration,
    /// Whether each component is likely to be an edit of the one before it.
    pub(crate) developing: bool,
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
            max_jobs: 64,
            max_job_timeout: Duration::from_secs(JOB_SECONDS.into()),
            public_rate: 100,
            cache_dir: None,
            compiler: None,
            compile_time: Duration::from_secs(120),
            compile_memory_bytes: 2 << 30,
            secret_keys: String::new(),
            allow_private_origins: Vec::new(),
            outgoing_ca: None,
            outgoing_proxy: None,
            platform_url: None,
            platform_token: None,
            ui_proxy_url: None,
            schema_change: SchemaChange::Upgrade,
            database_timeout: CALL_TIMEOUT,
            developing: false,
        }
    }

    /// The same settings for one database, in place of all those that are configured.
    pub(crate) fn with_only(self, database_url: String) -> Self {
        Self { database_url, more_databases: BTreeMap::new(), ..self }
    }

    /// The same settings without white space around any of them.
    pub(crate) fn trimmed(self) -> Self {
        let trim = |text: &String| text.trim().to_owned();
        let given = |text: &String| Some(trim(text)).filter(|it| !it.is_empty());
        let path = |path: PathBuf| match path.into_os_string().into_string() {
            Ok(text) => given(&text).map(PathBuf::from),
            Err(other) => Some(other.into()),
        };
        Self {
            database_url: trim(&self.database_url),
            more_databases: self.more_databases.iter().map(|it| (trim(it.0), trim(it.1))).collect(),
            cache_dir: self.cache_dir.and_then(path),
            compiler: self.compiler.and_then(path),
            allow_private_origins: self.allow_private_origins.iter().filter_map(given).collect(),
            outgoing_ca: self.outgoing_ca.and_then(path),
            outgoing_proxy: self.outgoing_proxy.as_ref().and_then(given),
            platform_url: self.platform_url.as_ref().and_then(given),
            platform_token: self.platform_token.as_ref().and_then(given),
            ui_proxy_url: self.ui_proxy_url.as_ref().and_then(given),
            ..self
        }
    }

    /// What guests' calls go through.
    pub(crate) fn client(&self) -> Result<Arc<Client>> {
        let Self { platform_url, platform_token, ui_proxy_url, .. } = self;
        let platform = Platform::new(
            platform_url.as_deref(),
            platform_token.as_deref(),
            ui_proxy_url.as_deref(),
        )?;
        let (authorities, proxy) = (self.outgoing_ca.as_deref(), self.outgoing_proxy.as_deref());
        Client::new(&self.allow_private_origins, authorities, proxy, platform).map(Arc::new)
    }

    /// The configured databases, of which none is connected to yet.
    pub(super) fn databases(&self) -> Result<Arc<Databases>> {
        let mut urls = vec![(MAIN, self.database_url.as_str())];
        urls.extend(self.more_databases.iter().map(|(name, url)| (name.as_str(), url.as_str())));
        Databases::new(
            &urls,
            self.max_connections.max(2),
            self.database_timeout,
            self.schema_change,
        )
    }

    pub(crate) async fn migrate(
        &self,
        only: Option<&str>,
        to: Option<usize>,
        force: bool,
    ) -> Result<Vec<(String, Migrated)>> {
        crate::admin::migrate(&*self.databases()?, only, to, force).await
    }

    pub(crate) fn runtime_settings(&self) -> runtime::Settings {
        let Self { timeout, memory_bytes, max_instances, .. } = *self;
        runtime::Settings {
            timeout,
            memory_bytes,
            max_instances: max_instances.max(1),
            max_jobs: self.max_jobs,
            max_job_timeout: self.max_job_timeout,
            cache_dir: self.cache_dir.clone(),
            developing: self.developing,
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
