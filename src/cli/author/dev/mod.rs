//! `dev`: build, serve, and do it again on each change.

pub mod build;
mod changes;
mod crash;
mod rebuild;

use crate::admin::{NewToken, TOKEN_VERBS};
use crate::cli::operate::serve::serve_and_run_jobs;
use crate::cli::operate::serve::{stop_signal, sweep};
use crate::cli::options::{Globals, GuestLimits, actor, given_secret_keys, sqlite_url};
use crate::cli::{dev_key, terminal::output::Report};
use crate::http::{Secrets, Server};
use crate::{Config, installs::tokens::new_secret, model::secret::Keyring};
use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;
use std::{net::TcpListener, path::PathBuf, time::Duration};
use uuid::Uuid;

const USUAL_ADDRESS: &str = "127.0.0.1:8080";
const ANY_PORT: &str = "127.0.0.1:0";
const TOKEN_LIFE: Duration = Duration::from_secs(7 * 86_400);

#[derive(Args)]
pub struct Dev {
    /// The project's folder. Its build.sh is run if it has one, and its data is kept in its .alga/, whatever --database says
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// The address to serve on [default: 127.0.0.1:8080, or a free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// The console's address
    #[arg(long, default_value = ANY_PORT, value_name = "ADDR")]
    admin_listen: String,
    #[command(flatten)]
    limits: GuestLimits,
}

impl Dev {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let dir = self.dir.display();
        ensure!(
            self.dir.join("manifest.json").is_file(),
            "{dir} has no manifest.json; start a project with `alga-host new`"
        );
        // Always the project's own file: a stray ALGA_DATABASE_URL must not put work in progress into production.
        let own_database = sqlite_url(&self.dir.join(".alga/alga.db"));
        // Keys in the environment only decrypt here, for what other commands have stored with them.
        let given_keys = given_secret_keys();
        Keyring::parse(&given_keys)?;
        let config = Config {
            secret_keys: dev_key::joined(&dev_key::find_or_make(&self.dir)?, &given_keys),
            max_instances: Config::new("").max_instances,
            developing: true,
            ..globals.config().with_only(own_database)
        };
        let (stop, host) = (stop_signal()?, globals.open(self.limits.apply(config)).await?);
        let usual = if TcpListener::bind(USUAL_ADDRESS).is_ok() { USUAL_ADDRESS } else { ANY_PORT };
        let (listen, password) = (self.listen.as_deref().unwrap_or(usual), new_secret()?);
        let secrets = Secrets { runner: None, admin: Some(password.clone()) };
        let server = Server::bind(host.clone(), secrets, listen, Some(&self.admin_listen)).await?;
        let (public, admin) = server.addresses()?;
        let console =
            format!("http://admin:{password}@{}/", admin.context("the console has no address")?);
        let announce = async |install: Uuid, warnings: Vec<String>| {
            let NewToken { token, .. } = host
                .admin_as(actor())
                .create_token(install, &TOKEN_VERBS, Some(TOKEN_LIFE))
                .await?;
            let url = format!("http://{public}/api/ext/{install}/");
            let text = format!(
                "\nTry it:\n  curl -H 'Authorization: Bearer {token}' {url}\nConsole:\n  {console}\nOther verbs find its data when run in {dir}:\n  alga-host usage {install}"
            );
            Report::new(
                json!({"installId": install, "url": url, "token": token, "console": console, "warnings": warnings}),
                text,
            )
            .print(globals.json);
            Ok(())
        };
        tokio::select! {
            () = serve_and_run_jobs(server, host, stop, Duration::from_secs(1)) => {}
            () = sweep(host, Duration::from_secs(10)) => {}
            failed = rebuild::on_each_change(&self.dir, host, globals.json, announce) => failed?,
        }
        Ok(Report::default())
    }
}
