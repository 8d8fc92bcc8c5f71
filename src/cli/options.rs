//! Options that several commands share.

use super::{dev_key, terminal::output::remark};
use crate::host::{OPERATOR_TIMEOUT, SchemaChange};
use crate::model::{Actor, ActorKind, Reason, input::size, secret::KEYS_VARIABLE, values::whole};
use crate::{Config, Host, admin::Admin};
use anyhow::{Context, Result};
use clap::{Args, value_parser};
use std::path::{Path, PathBuf};
use std::{collections::BTreeMap, env, ffi::OsString, sync::OnceLock, time::Duration};
use tempfile::TempDir;

const DEFAULT_DATABASE: &str = "sqlite://.alga/alga.db";

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
pub struct Globals {
    /// postgres://… or sqlite://PATH. ALGA_DATABASE_URL_EU adds a database named eu, and so on [default: sqlite://.alga/alga.db]
    #[arg(
        long,
        global = true,
        env = "ALGA_DATABASE_URL",
        hide_env_values = true,
        value_name = "URL"
    )]
    database: Option<String>,
    /// Print one JSON document
    #[arg(long, global = true, env = "ALGA_JSON", value_parser = clap::builder::FalseyValueParser::new())]
    pub json: bool,
    /// Where compiled components are kept, in a subfolder [default: ~/.cache/alga-host]
    #[arg(long, global = true, env = "ALGA_CACHE_DIR", value_name = "DIR")]
    cache_dir: Option<PathBuf>,
    /// The CPU time that compiling a component may take, over all cores
    #[arg(long, global = true, env = "ALGA_COMPILE_SECONDS", default_value_t = Config::new("").compile_time.as_secs(), value_name = "N", value_parser = value_parser!(u64).range(1..=86_400))]
    compile_seconds: u64,
    /// The memory that compiling a component may take, in MiB or as a size such as 1.5GiB
    #[arg(long, global = true, env = "ALGA_COMPILE_MEMORY_MB", default_value_t = (Config::new("").compile_memory_bytes >> 20) as u32, value_name = "N", value_parser = |text: &str| mebibytes(text, 64, 1 << 20))]
    compile_memory_mb: u32,
    #[arg(skip)]
    opened: OnceLock<Host>,
    /// Holds the empty database that stands in for one that does not exist.
    #[arg(skip)]
    stand_in: OnceLock<TempDir>,
}

impl Globals {
    /// The settings for a command that runs at most one guest.
    pub fn config(&self) -> Config {
        let url = self.database.as_deref().filter(|url| !url.is_empty());
        let caches = env::var_os("XDG_CACHE_HOME").filter(|dir| !dir.is_empty()).map(PathBuf::from);
        let caches = caches.or_else(|| Some(env::home_dir()?.join(".cache")));
        let cache_dir = self.cache_dir.clone().or_else(|| Some(caches?.join("alga-host")));
        // In a project's folder, the default database is the one that `dev` keeps.
        let dev_key = url.is_none().then(|| dev_key::find(Path::new("."))).flatten();
        Config {
            more_databases: more_databases(),
            cache_dir,
            secret_keys: dev_key::joined(&given_secret_keys(), &dev_key.unwrap_or_default()),
            compiler: this_program(),
            compile_time: Duration::from_secs(self.compile_seconds),
            compile_memory_bytes: (self.compile_memory_mb as usize) << 20,
            max_instances: 1,
            ..Config::new(url.unwrap_or(DEFAULT_DATABASE))
        }
    }

    pub async fn open(&self, config: Config) -> Result<&Host> {
        Ok(self.keep(Host::open(config).await?))
    }

    /// As [`Self::open`], but changes no schema. Where there is no database, the command runs on an
    /// empty one that is then thrown away: listings are empty, and nothing that it names is found.
    pub async fn open_existing(&self, config: Config) -> Result<&Host> {
        match Host::open(Config { schema_change: SchemaChange::None, ..config.clone() }).await {
            Err(error) if *error.reason() == Reason::NoDatabase => {
                remark(&format!("note: {error}; `alga-host tenant create` starts one"));
                let folder = TempDir::new().context("cannot create a temporary folder")?;
                let file = self.stand_in.get_or_init(|| folder).path().join("empty.db");
                self.open(config.with_only(sqlite_url(&file))).await
            }
            opened => Ok(self.keep(opened?)),
        }
    }

    fn keep(&self, host: Host) -> &Host {
        self.opened.get_or_init(|| host)
    }

    /// A command would rather wait for a busy database than fail.
    pub fn operator_config(&self) -> Config {
        Config { database_timeout: OPERATOR_TIMEOUT, ..self.config() }
    }

    /// The host of a command that only reads, or that needs a tenant or an install to exist.
    pub async fn host(&self) -> Result<&Host> {
        self.open_existing(self.operator_config()).await
    }

    pub async fn admin(&self) -> Result<Admin> {
        Ok(self.host().await?.admin_as(actor()))
    }

    /// For the commands that can put the first thing into a database, and so create it.
    pub async fn creating_admin(&self) -> Result<Admin> {
        let config = Config { schema_change: SchemaChange::Create, ..self.operator_config() };
        Ok(self.open(config).await?.admin_as(actor()))
    }

    pub async fn close(&self) {
        if let Some(host) = self.opened.get() {
            host.close().await;
        }
    }
}

/// A bare number of MiB, or a size with its unit, rounded up to whole MiB.
fn mebibytes(text: &str, least: u32, most: u32) -> Result<u32, String> {
    let count = match text.parse() {
        Ok(count) => count,
        Err(_) => size::parse(text)?.unsigned_abs().div_ceil(1 << 20),
    };
    let count = u32::try_from(count).ok().filter(|count| (least..=most).contains(count));
    count.ok_or_else(|| format!("it must be from {least} to {most} MiB"))
}

pub fn sqlite_url(file: &Path) -> String {
    format!("sqlite://{}", file.display().to_string().replace('%', "%25").replace('?', "%3F"))
}

/// `ALGA_DATABASE_URL_EU` names a database `eu`, and so on.
fn more_databases() -> BTreeMap<String, String> {
    let named = |(variable, url): (OsString, OsString)| {
        let name = variable.to_string_lossy().strip_prefix("ALGA_DATABASE_URL_")?.to_owned();
        Some((name, url.to_string_lossy().into_owned()))
    };
    env::vars_os().filter_map(named).collect()
}

/// There is no flag for these, since any user of the machine can read a command's arguments.
pub fn given_secret_keys() -> String {
    env::var_os(KEYS_VARIABLE).unwrap_or_default().to_string_lossy().into_owned()
}

/// Linux's link still leads to the running program after an upgrade has replaced its file.
fn this_program() -> Option<PathBuf> {
    Some(PathBuf::from("/proc/self/exe"))
        .filter(|it| it.exists())
        .or_else(|| env::current_exe().ok())
}

/// The person at the keyboard, as far as the environment says.
pub fn actor() -> Actor {
    let name = ["ALGA_ACTOR", "SUDO_USER", "USER", "LOGNAME"]
        .into_iter()
        .find_map(|name| env::var(name).ok());
    Actor::new(
        ActorKind::Cli,
        &name.unwrap_or_else(|| format!("uid {}", rustix::process::getuid().as_raw())),
    )
}

#[derive(Args)]
pub struct GuestLimits {
    /// How long an invocation may take, time in host calls included
    #[arg(long, env = "ALGA_TIMEOUT_MS", default_value_t = 5000, value_name = "N", value_parser = value_parser!(u64).range(1..=86_400_000))]
    timeout_ms: u64,
    /// The most memory that an instance may have, in MiB or as a size such as 1.5GiB
    #[arg(long, env = "ALGA_MEMORY_MB", default_value_t = 128, value_name = "N", value_parser = |text: &str| mebibytes(text, 1, 4096))]
    memory_mb: u32,
    #[command(flatten)]
    outgoing: OutgoingSettings,
}

#[derive(Args)]
struct OutgoingSettings {
    /// Let guests that are allowed this origin call it although its address is not public; may be repeated
    #[arg(long, env = "ALGA_ALLOW_PRIVATE_ORIGIN", value_name = "ORIGIN", value_delimiter = ',')]
    allow_private_origin: Vec<String>,
    /// A PEM file of certificate authorities that guests' calls trust besides the system's
    #[arg(long, env = "ALGA_OUTGOING_CA", value_name = "FILE")]
    outgoing_ca: Option<String>,
    /// Tunnel guests' calls through this http:// proxy; HTTPS_PROXY and the like are ignored
    #[arg(long, env = "ALGA_OUTGOING_PROXY", hide_env_values = true, value_name = "URL")]
    outgoing_proxy: Option<String>,
    /// What the platform sends as x-runner-auth, and takes from this host. Prefer the variable to the flag
    #[arg(long, env = "RUNNER_STORAGE_API_TOKEN", hide_env_values = true, value_name = "SECRET")]
    runner_token: Option<String>,
    /// The platform's server, for alga:extension's scheduler, invoicing, clients and services [default: $REGISTRY_BASE_URL]
    #[arg(long, env = "STORAGE_API_BASE_URL", hide_env_values = true, value_name = "URL")]
    platform_url: Option<String>,
    #[arg(long, hide = true, env = "REGISTRY_BASE_URL", hide_env_values = true)]
    registry_url: Option<String>,
    /// Where alga:extension's ui-proxy sends its calls
    #[arg(long, env = "UI_PROXY_BASE_URL", hide_env_values = true, value_name = "URL")]
    ui_proxy_url: Option<String>,
}

impl GuestLimits {
    pub fn apply(&self, config: Config) -> Config {
        let (timeout, memory_bytes) =
            (Duration::from_millis(self.timeout_ms), (self.memory_mb as usize) << 20);
        self.outgoing.apply(Config { timeout, memory_bytes, ..config })
    }
}

impl OutgoingSettings {
    fn apply(&self, config: Config) -> Config {
        Config {
            allow_private_origins: self.allow_private_origin.clone(),
            outgoing_ca: self.outgoing_ca.as_ref().map(PathBuf::from),
            outgoing_proxy: self.outgoing_proxy.clone(),
            platform_url: self.platform_url.clone().or(self.registry_url.clone()),
            platform_token: self.runner_token.clone(),
            ui_proxy_url: self.ui_proxy_url.clone(),
            ..config
        }
    }
}

pub fn whole_number(text: &str) -> Result<u64, &'static str> {
    whole::parse(text).ok_or("it must be a whole number, from 0 up")
}
