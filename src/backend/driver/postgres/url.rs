//! Reads a `postgres://` URL and the `PG…` variables into named settings, as libpq does.

use crate::backend::driver::fault::wrong_url;
use crate::model::{Result, text::quoted};
use percent_encoding::percent_decode_str;
use std::collections::BTreeMap;

/// The variables that stand in for settings which the URL leaves out.
const VARIABLES: [(&str, &str); 28] = [
    ("PGHOST", "host"),
    ("PGHOSTADDR", "hostaddr"),
    ("PGPORT", "port"),
    ("PGDATABASE", "dbname"),
    ("PGUSER", "user"),
    ("PGPASSWORD", "password"),
    ("PGPASSFILE", "passfile"),
    ("PGSERVICE", "service"),
    ("PGOPTIONS", "options"),
    ("PGAPPNAME", "application_name"),
    ("PGCONNECT_TIMEOUT", "connect_timeout"),
    ("PGTARGETSESSIONATTRS", "target_session_attrs"),
    ("PGLOADBALANCEHOSTS", "load_balance_hosts"),
    ("PGCHANNELBINDING", "channel_binding"),
    ("PGREQUIREAUTH", "require_auth"),
    ("PGREQUIREPEER", "requirepeer"),
    ("PGGSSENCMODE", "gssencmode"),
    ("PGSSLMODE", "sslmode"),
    ("PGSSLNEGOTIATION", "sslnegotiation"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGSSLCERT", "sslcert"),
    ("PGSSLKEY", "sslkey"),
    ("PGSSLCRL", "sslcrl"),
    ("PGSSLCRLDIR", "sslcrldir"),
    ("PGSSLCERTMODE", "sslcertmode"),
    ("PGSSLSNI", "sslsni"),
    ("PGSSLMINPROTOCOLVERSION", "ssl_min_protocol_version"),
    ("PGSSLMAXPROTOCOLVERSION", "ssl_max_protocol_version"),
];

/// Settings by their libpq names. Each is taken out as it is understood, so none can be overlooked.
pub struct Given {
    settings: BTreeMap<String, String>,
    /// Whether a setting's name may really be a part of a password that was not percent-encoded.
    hides_names: bool,
}

const ENCODE: &str = "percent-encode any ?, & or / in a password, and any @ after the host";

impl Given {
    /// `rest` is what follows the scheme's colon.
    pub fn read(rest: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let rest =
            rest.strip_prefix("//").ok_or_else(|| wrong_url("it lacks the // of postgres://"))?;
        // The account ends at an @ before any /, and its password may hold a ?.
        let head = rest.split('/').next().unwrap_or_default();
        let (account, rest) =
            head.rfind('@').map_or(("", rest), |at| (&rest[..at], &rest[at + 1..]));
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (servers, database) = place.split_once('/').unwrap_or((place, ""));
        let (user, password) = account.split_once(':').unwrap_or((account, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) = servers.split(',').map(host_and_port).unzip();

        // Otherwise a part of the password would go to DNS as a host's name, and into messages.
        let has_colon = head.contains(':');
        if (has_colon && database.contains('@')) || account.contains("password=") {
            return Err(wrong_url(format!("it is unclear where the password ends; {ENCODE}")));
        }
        let follows_password = query.split_once("password=").is_some_and(|it| it.1.contains('&'));
        let hides_names = follows_password || (has_colon && query.contains('@'));

        let mut given = Self { settings: BTreeMap::new(), hides_names };
        for (name, value) in [("user", user), ("password", password), ("dbname", database)] {
            given.set(name, &decode(value)?)?;
        }
        given.set("host", &decode(&hosts.join(","))?)?;
        given.set("port", &ports.join(","))?;
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair
                .split_once('=')
                .ok_or_else(|| wrong_url(format!("a setting has no \"=\"; {ENCODE}")))?;
            given.set(&decode(name)?, &decode(value)?)?;
        }
        // An empty mode is most likely an unset shell variable, and must not weaken the connection.
        given.settings.retain(|name, value| {
            !value.is_empty() || ["sslmode", "channel_binding"].contains(&&**name)
        });
        for (name, setting) in VARIABLES {
            if let Some(value) = variable(name).filter(|value| !value.is_empty()) {
                given.settings.entry(setting.to_owned()).or_insert(value);
            }
        }
        if variable("PGREQUIRESSL").is_some_and(|value| value.starts_with('1')) {
            given.settings.entry("sslmode".into()).or_insert("require".into());
        }
        Ok(given)
    }

    /// Takes libpq's other spellings too.
    fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let (name, value) = match (name, value) {
            ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require".to_owned()),
            ("requiressl", "0") => ("sslmode", "prefer".to_owned()),
            ("ssl" | "requiressl", _) => {
                return Err(wrong_url(format!(
                    "{name} has a value that libpq refuses; use sslmode"
                )));
            }
            // Form encoders write the spaces around `-c` as `+`, where no server would take a `+`.
            ("options", _) => (name, value.replace("+-", " -").replace("-c+", "-c ")),
            _ => (name, value.to_owned()),
        };
        self.settings.insert(name.to_owned(), value);
        Ok(())
    }

    pub fn take(&mut self, name: &str) -> Option<String> {
        self.settings.remove(name)
    }

    /// Takes a setting that has one of a few values.
    pub fn choice<T: Copy>(&mut self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let Some(value) = self.take(name) else { return Ok(None) };
        let chosen = choices.iter().find(|(spelling, _)| *spelling == value);
        chosen.map(|(_, meaning)| Some(*meaning)).ok_or_else(|| {
            let spellings: Vec<_> = choices.iter().map(|(spelling, _)| *spelling).collect();
            wrong_url(format!("here {name} must be one of: {}", spellings.join(", ")))
        })
    }

    /// Takes a number that is more than 0; libpq reads 0 and less as "not set".
    pub fn positive(&mut self, name: &str) -> Result<Option<u32>> {
        let number = self.take(name).map(|value| value.trim().parse::<i32>()).transpose();
        let number = number.map_err(|_| wrong_url(format!("{name} must be a whole number")))?;
        Ok(number.filter(|number| *number > 0).map(i32::unsigned_abs))
    }

    /// Refuses the first setting that nobody has taken.
    pub fn finish(self) -> Result<()> {
        let Some(name) = self.settings.into_keys().next() else { return Ok(()) };
        let letters = |name: &str| name.replace(['_', '-'], "").to_ascii_lowercase();
        let why = match VARIABLES.iter().find(|(_, known)| letters(known) == letters(&name)) {
            Some((variable, known)) if *known == name => format!("or {variable} is not supported"),
            Some((_, known)) => format!("is spelled {known:?}"),
            None if self.hides_names => {
                return Err(wrong_url(format!("a setting is not supported; {ENCODE}")));
            }
            None => "is not supported".to_owned(),
        };
        Err(wrong_url(format!("the setting {} {why}", quoted(&name))))
    }
}

fn host_and_port(server: &str) -> (&str, &str) {
    match server.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, rest)) => (address, rest.strip_prefix(':').unwrap_or(rest)),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}

fn decode(text: &str) -> Result<String> {
    let decoded = percent_decode_str(text).decode_utf8().ok().filter(|it| !it.contains('\0'));
    Ok(decoded.ok_or_else(|| wrong_url("a percent-encoded part is not text"))?.into_owned())
}
