//! `alga-host serve`, on a free loopback port.

use super::{Db, Value};
use reqwest::{Client, RequestBuilder};
use rustix::process::{Pid, Signal, kill_process};
use std::{fs::File, path::PathBuf, process::Stdio};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};
use uuid::Uuid;

pub const RUNNER_TOKEN: &str = "the-runners-secret";
pub const ADMIN_TOKEN: &str = "the-admins-secret";

/// A server process that is killed when this is dropped. Its log goes to a file.
pub struct Server {
    pub address: String,
    pub admin: String,
    pub child: Child,
    pub client: Client,
    log: PathBuf,
}

pub fn client() -> Client {
    Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none()).build().unwrap()
}

impl Server {
    /// Starts with no rate limits and no sweeper, unless `flags` say otherwise.
    pub async fn start(db: &Db, flags: &str) -> Self {
        Self::from(db, Self::command(db).args(flags.split_whitespace())).await
    }

    pub fn command(db: &Db) -> Command {
        let mut command = db.command();
        command.args(["serve", "--json"]).envs([
            ("ALGA_LISTEN", "127.0.0.1:0"),
            ("ALGA_ADMIN_LISTEN", "127.0.0.1:0"),
            ("ALGA_ADMIN_TOKEN", ADMIN_TOKEN),
            ("RUNNER_STORAGE_API_TOKEN", RUNNER_TOKEN),
            ("ALGA_SWEEP_INTERVAL", "0s"),
            ("ALGA_READ_RATE", "0"),
            ("ALGA_WRITE_RATE", "0"),
        ]);
        command
    }

    pub async fn from(db: &Db, command: &mut Command) -> Self {
        let log = db.dir().join(format!("{}.log", Uuid::new_v4()));
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(File::create(&log).unwrap())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let line = BufReader::new(child.stdout.take().unwrap())
            .lines()
            .next_line()
            .await
            .unwrap()
            .unwrap_or_default();
        let said: Value = serde_json::from_str(&line).unwrap_or_default();
        let address = |name: &str| {
            said[name]
                .as_str()
                .unwrap_or_else(|| panic!("no server: {line} {:?}", std::fs::read_to_string(&log)))
                .to_owned()
        };
        Self {
            address: address("listen"),
            admin: address("adminListen"),
            child,
            client: client(),
            log,
        }
    }

    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        self.client.request(method.parse().unwrap(), format!("http://{}{path}", self.address))
    }

    pub fn as_runner(&self, method: &str, path: &str) -> RequestBuilder {
        self.request(method, path).header("x-runner-auth", RUNNER_TOKEN)
    }

    pub fn invoke(&self, install: Uuid, path: &str, body: &str) -> RequestBuilder {
        self.as_runner("POST", &format!("/api/ext/{install}{path}")).body(body.to_owned())
    }

    /// The platform's call, still without its body.
    pub fn execute(&self, tenant: Uuid) -> RequestBuilder {
        let request = self.as_runner("POST", "/v1/execute").header("x-alga-extension", "e");
        request.header("x-alga-tenant", tenant.to_string())
    }

    pub fn internal(&self, install: Uuid, body: impl ToString) -> RequestBuilder {
        self.as_runner("POST", &format!("/api/internal/ext-storage/install/{install}"))
            .body(body.to_string())
    }

    /// Runs an operation on the internal endpoint, in namespace `data` by default.
    pub async fn call(&self, install: Uuid, operation: &str, fields: Value) -> Value {
        let body =
            super::merged(serde_json::json!({"operation": operation, "namespace": "data"}), fields);
        send(self.internal(install, body)).await.1
    }

    /// The sum of the series whose line starts with `name`.
    pub async fn metric(&self, name: &str) -> f64 {
        let request =
            self.client.get(format!("http://{}/metrics", self.admin)).bearer_auth(ADMIN_TOKEN);
        let text = request.send().await.unwrap().error_for_status().unwrap().text().await.unwrap();
        let series = text.lines().filter(|line| line.starts_with(name));
        series.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    /// The entries of the console's Output tab for an install.
    pub async fn output(&self, install: Uuid) -> Value {
        let url = format!("http://{}/api/installs/{install}/output", self.admin);
        super::ok(send(self.client.get(url).bearer_auth(ADMIN_TOKEN)).await.1)["entries"].take()
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().unwrap() as i32).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    pub fn status(&self, name: &str) -> u64 {
        process_status(self.child.id().unwrap(), name).unwrap()
    }
}

/// A line of the kernel's account of a process, such as `VmRSS`, in its own unit.
pub fn process_status(pid: u32, name: &str) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    status.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().nth(1)?.parse().ok())
}

/// The status and the body, which is a JSON string if it was not JSON.
pub async fn send(request: RequestBuilder) -> (u16, Value) {
    let response = request.send().await.unwrap();
    let (status, text) = (response.status().as_u16(), response.text().await.unwrap());
    (status, serde_json::from_str(&text).unwrap_or(text.into()))
}
