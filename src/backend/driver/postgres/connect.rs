//! Finds the primary among a URL's servers, and opens a session on it.

use super::link::{Link, describe};
use super::session::{Session, TIMEOUTS};
use super::settings::{Server, Settings};
use super::{passfile::find_password, tls::unused_client, url::Given};
use crate::backend::driver::fault::{Fault, Kind};
use crate::backend::driver::value::Row;
use crate::model::Result;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Once};
use std::time::Duration;
use tokio::time::timeout;
use tokio_postgres::config::{ChannelBinding, LoadBalanceHosts, SslMode};
use tokio_postgres::{Config, error::SqlState};

/// A start-up option that only Postgres itself takes. A pooler refuses it or drops it, and so shows
/// itself before anything has been set on a session that others share.
const MARKER: &str = "-c alga.direct=on";
const INSPECT: &str = "
    SELECT current_setting('alga.direct', true) IS NOT NULL AS direct, pg_is_in_recovery() AS standby,
           current_setting('transaction_read_only') = 'on' AS read_only,
           current_setting('server_encoding') AS encoding,
           EXISTS (SELECT 1 FROM pg_extension WHERE extname = 'citus') AS citus";
/// Tells a database on a running server from every other, be it a copy of the same files.
pub const IDENTITY: &str =
    "extract(epoch FROM pg_postmaster_start_time()) || ' ' || current_database()";
/// A call that has waited this long for a worker still has the time to use the coordinator.
const WORKER_CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// A pooler with no server connection to spare lets a client in, and then keeps it waiting.
const FULL_POOLER_SILENCE: Duration = Duration::from_secs(2);

/// The servers of a Postgres URL, with what earlier connections have learned about them.
pub struct Target {
    settings: Arc<Settings>,
    /// Set for a Citus worker, in place of the URL's servers, with the [`IDENTITY`] that it must have.
    worker: Option<(Server, String)>,
    timeout: Duration,
    /// Tried first, so that a server that is down does not delay every new connection.
    last_good: AtomicUsize,
    refuses_marker: AtomicBool,
    has_citus: AtomicBool,
    is_pooled: AtomicBool,
    is_source: bool,
}

impl Target {
    /// `location` is what follows the scheme's colon.
    pub fn new(location: &str, timeout: Duration) -> Result<Self> {
        let variable = |name: &str| Some(std::env::var(name).ok()?.trim().to_owned());
        Ok(Self::of(Arc::new(Settings::read(Given::read(location, variable)?)?), timeout))
    }

    fn of(settings: Arc<Settings>, timeout: Duration) -> Self {
        let (last_good, refuses_marker, has_citus, is_pooled) = Default::default();
        Self {
            settings,
            worker: None,
            timeout,
            last_good,
            refuses_marker,
            has_citus,
            is_pooled,
            is_source: false,
        }
    }

    /// A worker of this coordinator, under the same credentials and checks of TLS.
    pub fn of_worker(&self, host: &str, port: u16, identity: String) -> Result<Self, String> {
        let server = Server { host: host.to_owned(), address: None, port };
        // Logging in comes before the proof, and would show our password to whoever listens there.
        if server.is_local() && !self.settings.servers.iter().any(Server::is_local) {
            return Err("its name is of the coordinator's own machine".into());
        }
        Ok(Self {
            worker: Some((server, identity)),
            ..Self::of(self.settings.clone(), self.timeout)
        })
    }

    /// For a database that is only copied from, which may be a standby and have any encoding.
    pub fn into_source(self) -> Self {
        Self { is_source: true, ..self }
    }

    /// What the latest connection found.
    pub fn has_citus(&self) -> bool {
        self.has_citus.load(Relaxed)
    }

    /// What the latest connection found.
    pub fn is_pooled(&self) -> bool {
        self.is_pooled.load(Relaxed)
    }

    /// Tries each server in turn. The fault is `Full` if any of them was, since waiting may help
    /// then.
    pub async fn open(&self, has_others: bool) -> Result<Link, Fault> {
        let Settings { servers, config, connect_timeout, .. } = &*self.settings;
        let (servers, connect_timeout) = match &self.worker {
            Some((worker, _)) => (std::slice::from_ref(worker), WORKER_CONNECT_TIMEOUT),
            None => (&servers[..], *connect_timeout),
        };
        let first = match config.get_load_balance_hosts() {
            LoadBalanceHosts::Random => getrandom::u32().unwrap_or(0) as usize % servers.len(),
            _ => self.last_good.load(Relaxed),
        };
        let (mut kind, mut causes) = (Kind::Broken, Vec::new());
        for at in (first..servers.len()).chain(0..first) {
            let opened = timeout(connect_timeout, self.open_on(&servers[at], has_others)).await;
            match opened.unwrap_or_else(|_| Err(Fault::broken("no answer in time"))) {
                Ok(link) => {
                    self.last_good.store(at, Relaxed);
                    return Ok(link);
                }
                Err(fault) => {
                    kind = if fault.kind == Kind::Full { Kind::Full } else { kind };
                    causes.push(format!(
                        "{}:{}: {}",
                        servers[at].host, servers[at].port, fault.cause
                    ));
                }
            }
        }
        Err(Fault::new(kind, causes.join("; ")))
    }

    async fn open_on(&self, server: &Server, has_others: bool) -> Result<Link, Fault> {
        let mut link = self.log_in(server).await?;
        let silence = if has_others { FULL_POOLER_SILENCE } else { self.settings.connect_timeout };
        let given = TIMEOUTS.map(|name| {
            format!(
                "(SELECT setting::bigint FROM pg_settings \
                 WHERE name = '{name}' AND source = 'client') AS {name}"
            )
        });
        let sql = format!("{INSPECT}, {IDENTITY} AS identity, {}", given.join(", "));
        let found = timeout(silence, link.inspect(&sql)).await;
        let mut found = found.map_err(|_| Fault::new(Kind::Full, "no session came free"))??;
        let session = self.check(&mut found).map_err(Fault::broken)?;
        self.has_citus.store(session.has_citus, Relaxed);
        self.is_pooled.store(session.is_pooled, Relaxed);
        link.start(session).await?;
        Ok(link)
    }

    /// Refuses, by name, a server that would mislead or fail in obscure ways later. Otherwise says
    /// how a session on it gets its settings.
    fn check(&self, found: &mut Row) -> Result<Session, Box<dyn std::error::Error>> {
        if let Some((_, identity)) = &self.worker
            && *identity != found.get::<String>("identity")?
        {
            return Err("it is not the server that the coordinator reaches by that name".into());
        }
        if !self.is_source && found.get("standby")? {
            return Err("it is a standby, whose answers may be stale".into());
        }
        if self.settings.needs_writable && found.get("read_only")? {
            return Err("it is read-only, and target_session_attrs is read-write".into());
        }
        let encoding: String = found.get("encoding")?;
        if !self.is_source && encoding != "UTF8" {
            let advice = "create one with ENCODING 'UTF8'";
            return Err(format!("the database's encoding is {encoding}; {advice}").into());
        }
        let mut given_timeouts = [None; TIMEOUTS.len()];
        for (given, name) in given_timeouts.iter_mut().zip(TIMEOUTS) {
            *given = found.get(name)?;
        }
        Ok(Session {
            is_pooled: !found.get::<bool>("direct")? && !self.settings.keeps_sessions,
            has_citus: found.get("citus")?,
            is_worker: self.worker.is_some(),
            takes_standby: self.is_source,
            timeout: self.timeout,
            given_timeouts,
        })
    }

    async fn log_in(&self, server: &Server) -> Result<Link, Fault> {
        let attempts = if server.is_socket() { &[false] } else { self.settings.tls.attempts() };
        let mut causes = Vec::new();
        for &with_tls in attempts {
            let error = match self.attempt(server, with_tls).await? {
                Ok(link) => {
                    warn_of_plain_text(causes.first().filter(|_| !with_tls));
                    return Ok(link);
                }
                Err(error) => error,
            };
            let cause = describe(&error);
            if error.code() == Some(&SqlState::TOO_MANY_CONNECTIONS)
                || cause.contains("no more connections allowed")
            {
                return Err(Fault::new(Kind::Full, cause));
            }
            // Only a failed handshake, or a rule in pg_hba.conf, can go differently the other way.
            let may_differ = cause.contains("TLS")
                || cause.contains("SSL required")
                || error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION);
            causes.push(cause);
            if !may_differ {
                break;
            }
        }
        Err(Fault::broken(causes.join("; then: ")))
    }

    /// The outer error is in our own files, and the inner one is the server's or the network's.
    async fn attempt(
        &self,
        server: &Server,
        with_tls: bool,
    ) -> Result<Result<Link, tokio_postgres::Error>, Fault> {
        let needs_binding = self.settings.config.get_channel_binding() == ChannelBinding::Require;
        let client =
            if with_tls { self.settings.tls.client(needs_binding) } else { unused_client() };
        let (client, config) = (client.map_err(Fault::broken)?, self.config(server, with_tls));
        if !self.refuses_marker.load(Relaxed) {
            let mut marked = config.clone();
            marked.options(format!("{MARKER} {}", config.get_options().unwrap_or_default()));
            match Link::connect(&marked, client.clone()).await {
                Err(error) if error.as_db_error().is_some_and(is_about_options) => {
                    self.refuses_marker.store(true, Relaxed);
                }
                connected => return Ok(connected),
            }
        }
        Ok(Link::connect(&config, client).await)
    }

    fn config(&self, server: &Server, with_tls: bool) -> Config {
        let mut config = self.settings.config.clone();
        config.host(&server.host).port(server.port);
        config.ssl_mode(if with_tls { SslMode::Require } else { SslMode::Disable });
        server.address.map(|address| config.hostaddr(address));
        if config.get_password().is_none() {
            let (database, user) =
                (config.get_dbname().unwrap_or(""), config.get_user().unwrap_or(""));
            let find = |host: &str| {
                let wanted = [host, &server.port.to_string(), database, user];
                find_password(self.settings.passfile.as_deref(), wanted)
            };
            let found =
                find(&server.host).or_else(|| server.is_socket().then(|| find("localhost"))?);
            found.map(|password| config.password(password));
        }
        config
    }
}

fn is_about_options(error: &tokio_postgres::error::DbError) -> bool {
    [SqlState::PROTOCOL_VIOLATION, SqlState::FEATURE_NOT_SUPPORTED].contains(error.code())
        && ["option", "startup parameter"].iter().any(|it| error.message().contains(it))
}

/// A server that offers no TLS is ordinary; one whose TLS fails is worth a word.
fn warn_of_plain_text(cause: Option<&String>) {
    static WARNING: Once = Once::new();
    if let Some(cause) = cause.filter(|cause| !cause.contains("does not support TLS")) {
        WARNING.call_once(|| tracing::warn!("connecting to Postgres without TLS: {cause}"));
    }
}
