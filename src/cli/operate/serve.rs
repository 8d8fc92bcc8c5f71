//! `serve`

use crate::cli::options::{Globals, GuestLimits};
use crate::cli::terminal::{logging, output::Report};
use crate::cli::traces::Traces;
use crate::http::{Secrets, Server};
use crate::model::{Actor, ActorKind};
use crate::{Config, Host, admin::sweeper};
use anyhow::Result;
use clap::{Args, value_parser};
use futures_util::FutureExt;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;
use std::time::Duration;
use tokio::signal::unix::{SignalKind, signal};

/// Beyond the guests' timeout: for a body that is still arriving and a response still leaving.
const DRAIN_MARGIN: Duration = Duration::from_secs(15);

#[derive(Args)]
pub struct Serve {
    /// The address for invocations and storage; port 0 picks a free one
    #[arg(long, env = "ALGA_LISTEN", default_value = "127.0.0.1:8080", value_name = "ADDR")]
    listen: String,
    /// The address for metrics, the admin API and the console [default: none]
    #[arg(long, env = "ALGA_ADMIN_LISTEN", value_name = "ADDR")]
    admin_listen: Option<String>,
    /// Turns the admin API and the console on, and guards the whole admin address. Prefer the variable to the flag
    #[arg(long, env = "ALGA_ADMIN_TOKEN", hide_env_values = true, value_name = "SECRET")]
    admin_token: Option<String>,
    /// Writes a second for each install; 0 means no limit
    #[arg(long, env = "ALGA_WRITE_RATE", default_value_t = defaults().write_rate, value_name = "N")]
    write_rate: u32,
    /// Reads a second for each install; 0 means no limit
    #[arg(long, env = "ALGA_READ_RATE", default_value_t = defaults().read_rate, value_name = "N")]
    read_rate: u32,
    /// Storage calls a second for the whole process; 0 means no limit
    #[arg(long, env = "ALGA_PROCESS_RATE", default_value_t = defaults().process_rate, value_name = "N")]
    process_rate: u32,
    #[command(flatten)]
    limits: GuestLimits,
    /// Invocations at once; a tenant gets half of them, an install three eighths
    #[arg(long, env = "ALGA_MAX_INSTANCES", default_value_t = defaults().max_instances, value_name = "N", value_parser = value_parser!(u32).range(1..=10_000))]
    max_instances: u32,
    /// Jobs at once, beside the invocations; a tenant gets half of them, and 0 leaves jobs to other hosts
    #[arg(long, env = "ALGA_MAX_JOBS", default_value_t = defaults().max_jobs, value_name = "N", value_parser = value_parser!(u32).range(0..=10_000))]
    max_jobs: u32,
    /// The most time that an attempt at a job gets, whatever its queue asks for
    #[arg(long, env = "ALGA_MAX_JOB_TIMEOUT", default_value = "15m", value_name = "DURATION", value_parser = at_least_a_second)]
    max_job_timeout: Duration,
    /// Requests a second to each install's public routes; 0 means no limit
    #[arg(long, env = "ALGA_PUBLIC_RATE", default_value_t = defaults().public_rate, value_name = "N")]
    public_rate: u32,
    /// Database connections; a tenant gets a quarter of them for reading, one for writing and one for cleanup
    #[arg(long, env = "ALGA_MAX_CONNECTIONS", default_value_t = defaults().max_connections as u32, value_name = "N", value_parser = value_parser!(u32).range(2..=10_000))]
    max_connections: u32,
    /// How often each tenant is cleaned up; 0s turns this process's sweeper off
    #[arg(long, env = "ALGA_SWEEP_INTERVAL", default_value = "1m", value_name = "DURATION", value_parser = humantime::parse_duration)]
    sweep_interval: Duration,
    /// How long a connection may be idle; keep it above the idle timeout of any balancer in front [default: 75s]
    #[arg(long, env = "ALGA_IDLE_TIMEOUT", value_name = "DURATION", value_parser = at_least_a_second)]
    idle_timeout: Option<Duration>,
    /// What to log, such as warn or info,alga_host::calls=debug
    #[arg(long, env = "ALGA_LOG", default_value = "warn,alga_host=info", value_name = "FILTER")]
    log: String,
    /// About the environment. They wait for the log.
    #[arg(skip)]
    pub warnings: Vec<String>,
}

fn defaults() -> Config {
    Config::new("")
}

fn at_least_a_second(text: &str) -> Result<Duration> {
    let timeout = humantime::parse_duration(text)?;
    anyhow::ensure!((1..=86_400).contains(&timeout.as_secs()), "it must be from 1s to 24h");
    Ok(timeout)
}

impl Serve {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let Self { write_rate, read_rate, process_rate, max_instances, .. } = self;
        let max_connections = self.max_connections as usize;
        let config = Config {
            write_rate,
            read_rate,
            process_rate,
            max_instances,
            max_connections,
            max_jobs: self.max_jobs,
            max_job_timeout: self.max_job_timeout,
            public_rate: self.public_rate,
            ..globals.config()
        };
        let config = self.limits.apply(config);
        let traces = Traces::start(&config)?;
        logging::as_json(&self.log, traces.as_ref().map(Traces::layer))?;
        self.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        // The usual soft limit of 1,024 files is below the bound on connections.
        let files = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });

        let secrets = Secrets { runner: config.platform_token.clone(), admin: self.admin_token };
        let (drain, host) = (config.timeout + DRAIN_MARGIN, globals.open(config).await?);
        let mut server =
            Server::bind(host.clone(), secrets, &self.listen, self.admin_listen.as_deref()).await?;
        server.idle_timeout = self.idle_timeout.unwrap_or(server.idle_timeout);
        let (stop, (public, admin)) = (stop_signal()?, server.addresses()?);
        tracing::info!(%public, admin = admin.map(tracing::field::display), "listening");
        let also = admin.map(|admin| format!(", admin on http://{admin}")).unwrap_or_default();
        Report::new(
            json!({"listen": public, "adminListen": admin}),
            format!("Listening on http://{public}{also}"),
        )
        .print(globals.json);
        tokio::select! {
            () = serve_and_run_jobs(server, host, stop, drain) => {}
            () = sweep(host, self.sweep_interval), if !self.sweep_interval.is_zero() => {}
        }
        if let Some(traces) = traces {
            traces.stop().await;
        }
        Ok(Report::default())
    }
}

pub async fn serve_and_run_jobs(
    server: Server,
    host: &Host,
    stop: impl Future<Output = ()>,
    drain: Duration,
) {
    let stop = stop.shared();
    tokio::join!(server.run(stop.clone(), drain), host.run_jobs(stop));
}

pub async fn sweep(host: &Host, interval: Duration) {
    let admin = host.admin_as(Actor::new(ActorKind::System, "sweeper"));
    sweeper::run(admin, interval, host.metrics()).await;
}

/// Starts listening for SIGTERM and Ctrl-C now, and completes at the first.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
