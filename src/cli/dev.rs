//! `dev`: build, serve, and do it again on each change.

use super::{
    authoring::warn,
    dev_key,
    options::{Globals, GuestLimits, actor, given_secret_keys},
    output::{Report, remark, while_compiling},
    serve::{stop_signal, sweep},
};
use crate::{
    Config, Host,
    backend::InstallState,
    http::{Secrets, Server},
    installs::{Package, tokens::new_secret},
    model::secret::Keyring,
    operator::TOKEN_VERBS,
    operator::{NewToken, Succession, Upgrade},
};
use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde_json::json;
use std::{
    collections::BTreeMap,
    io::stderr,
    net::TcpListener,
    path::{Path, PathBuf},
    process::Stdio,
    time::{Duration, Instant, SystemTime},
};
use tokio::{process::Command, time::sleep};
use uuid::Uuid;
use walkdir::WalkDir;

const BUILD_SCRIPT: &str = "build.sh";
const TENANT: &str = "dev";
const USUAL_ADDRESS: &str = "127.0.0.1:8080";
const ANY_PORT: &str = "127.0.0.1:0";
/// Polling works on every file system, shared and mounted ones included, and a project is small.
const POLL: Duration = Duration::from_millis(250);
const TOKEN_LIFE: Duration = Duration::from_secs(7 * 86_400);
const BUILD_PRODUCTS: [&str; 7] =
    ["target", "node_modules", "dist", "build", "__pycache__", "Cargo.lock", "package-lock.json"];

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

type Sources = BTreeMap<PathBuf, (Option<SystemTime>, u64)>;

impl Dev {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let dir = self.dir.display();
        ensure!(
            self.dir.join("manifest.json").is_file(),
            "{dir} has no manifest.json; start a project with `alga-host new`"
        );
        // Always the project's own file: a stray ALGA_DATABASE_URL must not put work in progress into production.
        let folder = dir.to_string().replace('%', "%25").replace('?', "%3F");
        // Keys in the environment only decrypt here, for what other verbs have stored with them.
        let given_keys = given_secret_keys();
        Keyring::parse(&given_keys)?;
        let config = Config {
            secret_keys: dev_key::joined(&dev_key::find_or_make(&self.dir)?, &given_keys),

            max_instances: Config::new("").max_instances,
            ..globals.config().with_only(format!("sqlite://{folder}/.alga/alga.db"))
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
                .operator(actor())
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
            () = server.run(stop, Duration::from_secs(1)) => {}
            () = sweep(host, Duration::from_secs(10)) => {}
            failed = self.watch(host, globals, announce) => failed?,
        }
        Ok(Report::default())
    }

    async fn watch(
        &self,
        host: &Host,
        globals: &Globals,
        announce: impl AsyncFn(Uuid, Vec<String>) -> Result<()>,
    ) -> Result<()> {
        let (mut built, mut serving) = (None, false);
        loop {
            let sources = self.sources();
            sleep(POLL).await;
            // An editor's save may be several writes, so wait for the folder to hold still.
            if built.as_ref() == Some(&sources) || sources != self.sources() {
                continue;
            }
            built = Some(sources);
            let started = Instant::now();
            match self.build_and_install(host).await {
                Ok((install, warnings)) => {
                    // Until this has passed, the server may still use its copy of the old install.
                    sleep(crate::sync::MAX_AGE).await;
                    remark(&format!("Ready in {:.1?}. Watching for changes.", started.elapsed()));
                    if !std::mem::replace(&mut serving, true) {
                        announce(install, warnings).await?;
                    } else if !warnings.is_empty() {
                        Report::new(json!({"installId": install, "warnings": warnings}), "")
                            .print(globals.json);
                    }
                }
                Err(error) if serving => {
                    remark(&format!("error: {error:#}\nThe last good build keeps serving."))
                }
                Err(error) => remark(&format!("error: {error:#}\nWaiting for a change.")),
            }
        }
    }

    /// Without a build script something else makes the component, so that is watched too.
    fn sources(&self) -> Sources {
        let builds = self.dir.join(BUILD_SCRIPT).is_file();
        let is_source = |entry: &walkdir::DirEntry| {
            let name = entry.file_name().to_string_lossy();
            let product = builds && (BUILD_PRODUCTS.contains(&&*name) || name.contains(".wasm"));
            entry.depth() == 0 || !(product || name.starts_with('.') || name == "node_modules")
        };
        let files = WalkDir::new(&self.dir).into_iter().filter_entry(is_source).flatten();
        let stamp = |entry: walkdir::DirEntry| {
            let file = entry.path().metadata().ok().filter(std::fs::Metadata::is_file)?;
            Some((entry.into_path(), (file.modified().ok(), file.len())))
        };
        files.filter_map(stamp).collect()
    }

    async fn build_and_install(&self, host: &Host) -> Result<(Uuid, Vec<String>)> {
        if self.dir.join(BUILD_SCRIPT).is_file() {
            remark("Building…");
            build(&self.dir).await?;
        }
        remark("Compiling the component…");
        let package = while_compiling(host.read_package(&self.dir)).await?;
        warn(&package);
        Ok((install(host, &package).await?, package.warnings))
    }
}

async fn build(dir: &Path) -> Result<()> {
    let mut script = Command::new("sh");
    script
        .arg(BUILD_SCRIPT)
        .current_dir(dir)
        .stdin(Stdio::null())
        .stdout(stderr())
        .kill_on_drop(true);
    let status = script.status().await.context("cannot run sh")?;
    if !status.success() {
        bail!("{BUILD_SCRIPT} failed ({status})");
    }
    Ok(())
}

/// Installs the package, or swaps it into the install of an earlier build, which keeps the records.
async fn install(host: &Host, package: &Package) -> Result<Uuid> {
    let operator = host.operator(actor());
    let known = operator.find_tenant(TENANT).await?;
    let tenant = match known {
        Some(tenant) => tenant.tenant_id,
        None => operator.create_tenant(TENANT, None, None).await?.tenant_id,
    };
    let installs = operator.list_installs(Some(tenant)).await?.installs;
    let Some(earlier) = installs.iter().find(|row| row.state == InstallState::Active) else {
        return Ok(operator.install(tenant, package, None).await?.install_id);
    };
    let upgrade =
        Upgrade { package, succession: Succession::Rebuild, force: true, progress: &|_, _| {} };
    operator.upgrade(earlier.install_id, &upgrade).await?;
    Ok(earlier.install_id)
}
