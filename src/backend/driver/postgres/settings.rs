//! What each of libpq's settings means here. One that is not named here is refused.

use super::{tls::Tls, url::Given};
use crate::{backend::driver::fault::wrong_url, model::Result};
use std::path::{Path, PathBuf};
use std::{net::IpAddr, time::Duration};
use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, LoadBalanceHosts, SslNegotiation};

const SOCKET_FOLDERS: [&str; 3] = ["/var/run/postgresql", "/private/tmp", "/tmp"];
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// With several servers, a silent one must leave a storage call the time to reach the next.
const CONNECT_TIMEOUT_OF_SEVERAL: Duration = Duration::from_secs(3);

/// The checked settings of a Postgres URL and of libpq's environment variables.
pub struct Settings {
    /// All that the client library takes as it is and that is the same for every server.
    pub config: Config,
    pub servers: Vec<Server>,
    pub tls: Tls,
    pub passfile: Option<PathBuf>,
    pub connect_timeout: Duration,
    /// `target_session_attrs=read-write`.
    pub needs_writable: bool,
    /// Our own `pool_mode=session`: the operator's word that a pooler keeps each session whole.
    pub keeps_sessions: bool,
}

/// One of the servers that a URL lists.
#[derive(Debug, PartialEq)]
pub struct Server {
    /// A name, an address, or the folder of a Unix socket.
    pub host: String,
    /// Where to connect, if `host` is only there to be checked against the certificate.
    pub address: Option<IpAddr>,
    pub port: u16,
}

impl Server {
    pub fn is_local(&self) -> bool {
        match self.address.or(self.host.parse().ok()) {
            Some(address) => address.is_loopback(),
            None => self.is_socket() || self.host == "localhost",
        }
    }

    pub fn is_socket(&self) -> bool {
        self.address.is_none() && self.host.starts_with('/')
    }
}

impl Settings {
    pub fn read(mut given: Given) -> Result<Self> {
        let servers = servers(&mut given)?;
        let usual = if servers.len() > 1 { CONNECT_TIMEOUT_OF_SEVERAL } else { CONNECT_TIMEOUT };
        // The other three ask for a standby, whose answers may be stale.
        let kinds = [("any", false), ("primary", false), ("read-write", true)];
        let settings = Self {
            config: config(&mut given)?,
            tls: Tls::read(&mut given)?,
            passfile: given.take("passfile").map(PathBuf::from),
            connect_timeout: given.positive("connect_timeout")?.map_or(usual, seconds),
            needs_writable: given.choice("target_session_attrs", &kinds)?.unwrap_or(false),
            keeps_sessions: given
                .choice("pool_mode", &[("session", true), ("transaction", false)])?
                == Some(true),
            servers,
        };
        if settings.config.get_ssl_negotiation() == SslNegotiation::Direct
            && settings.tls.attempts() != [true]
        {
            return Err(wrong_url("sslnegotiation=direct needs sslmode=require or stricter"));
        }
        // These are taken only with the values that ask for what the host does anyway.
        given.choice("gssencmode", &[("disable", ()), ("prefer", ())])?;
        given.choice("sslcompression", &[("0", ())])?;
        given.choice(
            "client_encoding",
            &["UTF8", "utf8", "UTF-8", "utf-8", "auto"].map(|it| (it, ())),
        )?;
        given.finish()?;
        Ok(settings)
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

fn config(given: &mut Given) -> Result<Config> {
    let mut config = Config::new();
    let user = given.take("user").or_else(|| whoami::username().ok());
    let user = user.ok_or_else(|| wrong_url("it names no user"))?;
    config.dbname(given.take("dbname").unwrap_or_else(|| user.clone())).user(user);
    let fallback = given.take("fallback_application_name").unwrap_or_else(|| "alga-host".into());
    config.application_name(given.take("application_name").unwrap_or(fallback));
    given.take("password").map(|it| config.password(it));
    given.take("options").map(|it| config.options(it));

    given.choice("keepalives", &[("0", false), ("1", true)])?.map(|it| config.keepalives(it));
    given.positive("keepalives_idle")?.map(|it| config.keepalives_idle(seconds(it)));
    given.positive("keepalives_interval")?.map(|it| config.keepalives_interval(seconds(it)));
    given.positive("keepalives_count")?.map(|it| config.keepalives_retries(it));
    given.positive("tcp_user_timeout")?.map(|it| config.tcp_user_timeout(seconds(it) / 1000));

    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    given.choice("channel_binding", &bindings)?.map(|it| config.channel_binding(it));
    let orders = [("disable", LoadBalanceHosts::Disable), ("random", LoadBalanceHosts::Random)];
    given.choice("load_balance_hosts", &orders)?.map(|it| config.load_balance_hosts(it));
    let openings = [("postgres", SslNegotiation::Postgres), ("direct", SslNegotiation::Direct)];
    given.choice("sslnegotiation", &openings)?.map(|it| config.ssl_negotiation(it));
    Ok(config)
}

fn servers(given: &mut Given) -> Result<Vec<Server>> {
    let mut list = |name| -> Vec<String> {
        given.take(name).iter().flat_map(|all| all.split(',')).map(String::from).collect()
    };
    let (hosts, addresses, ports) = (list("host"), list("hostaddr"), list("port"));
    let count = hosts.len().max(addresses.len()).max(1);
    if ![0, count].contains(&hosts.len()) || ![0, count].contains(&addresses.len()) {
        return Err(wrong_url("host and hostaddr must list as many servers"));
    }
    if ![0, 1, count].contains(&ports.len()) {
        return Err(wrong_url("port must be one number, or one for each host"));
    }
    let server = |at: usize| {
        let item =
            |list: &[String], at| list.get(at).filter(|it: &&String| !it.is_empty()).cloned();
        let port = item(&ports, at % ports.len().max(1)).map_or(Ok(5432), |port| port.parse());
        let port = port.map_err(|_| {
            wrong_url("port is not a port number; percent-encode any ?, & or / in a password")
        })?;
        let address = item(&addresses, at).map(|address| address.parse::<IpAddr>()).transpose();
        let address = address.map_err(|_| wrong_url("hostaddr is not an IP address"))?;
        let host = item(&hosts, at).or(address.map(|address| address.to_string()));
        Ok(Server { host: host.unwrap_or_else(|| local_host(port)), address, port })
    };
    (0..count).map(server).collect()
}

fn local_host(port: u16) -> String {
    let has_socket = |folder: &&str| Path::new(folder).join(format!(".s.PGSQL.{port}")).exists();
    SOCKET_FOLDERS.into_iter().find(has_socket).unwrap_or("localhost").to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(url: &str) -> Result<Settings> {
        let variable = |name: &str| (name == "PGUSER").then(|| "from-variable".to_owned());
        Settings::read(Given::read(url, variable)?)
    }

    #[test]
    fn lists_of_servers_are_read_as_libpq_reads_them() {
        let servers = |url| -> Vec<_> {
            read(url).unwrap().servers.into_iter().map(|it| (it.host, it.port)).collect()
        };
        assert_eq!(
            servers("//a:1,[::1]:2,c/db"),
            [("a".into(), 1), ("::1".into(), 2), ("c".into(), 5432)]
        );
        assert_eq!(servers("///db?host=a,b&port=7"), [("a".into(), 7), ("b".into(), 7)]);
        assert_eq!(servers("//%2Frun%2Fpg/db"), [("/run/pg".into(), 5432)]);
    }

    #[test]
    fn the_url_outranks_variables_and_a_plus_is_a_plus() {
        assert_eq!(read("//h/db").unwrap().config.get_user(), Some("from-variable"));
        let config = read("//u@h/db?password=a+b%20c&options=-c+a%3D1").unwrap().config;
        assert_eq!((config.get_user(), config.get_password()), (Some("u"), Some(&b"a+b c"[..])));
        assert_eq!(config.get_options(), Some("-c a=1"));
    }

    #[test]
    fn nothing_weakens_tls_unnoticed() {
        for query in ["sslmode=", "channel_binding=", "sslmode=verify-ca"] {
            assert!(read(&format!("//u:pa?ss@h/db?{query}")).is_err(), "{query}");
        }
        let required = |name: &str| (name == "PGREQUIRESSL").then(|| "1".to_owned());
        let settings = Settings::read(Given::read("//u:pa?ss@h/db", required).unwrap()).unwrap();
        assert_eq!(settings.tls.attempts(), [true]);
        assert_eq!(settings.config.get_password(), Some(&b"pa?ss"[..]));
    }

    #[test]
    fn a_refusal_names_the_setting_and_never_its_value() {
        for name in ["sslmode", "ssl", "ssl_mode", "port", "sslcrl", "connect_timeout", "pasword"] {
            let said = read(&format!("//h/db?{name}=hush")).err().unwrap().to_string();
            assert!(said.contains(name) && !said.contains("hush"), "{said}");
        }
    }
}
