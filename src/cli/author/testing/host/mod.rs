//! The host that tests call. Each test gets a tenant and an install of its own, at its first call.
//!
//! A connection carries one [`Call`] as a line of JSON, and is closed after the answer: `{"Ok": …}`,
//! `{"Err": …}` for what the function refused, or `{"Fault": "why"}` if it could not be called.

mod requests;

use crate::cli::{options::actor, terminal::output::while_compiling};
use crate::installs::Package;
use crate::installs::tokens::{hash_secret, new_secret, secret_matches};
use crate::model::{Access, Actor, ActorKind, Capability, StoreRef};
use crate::model::{jobs::records::Run, limits::JOB_DELAY_MS};
use crate::runtime::outgoing::{Caller, Client};
use crate::runtime::{BODY_BYTES, Trigger, native};
use crate::storage::{Reach, Storage, jobs::Progress};
use crate::{Config, Host, admin::Extension};
use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{json, value::RawValue};
use std::{collections::HashMap, net::SocketAddr, sync::Arc, time::Duration};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::OnceCell;
use tokio::task::{JoinHandle, JoinSet};
use uuid::Uuid;

/// A byte of a body takes up to four here, and one that is too large must still get its refusal.
const CALL_BYTES: u64 = 32 * BODY_BYTES as u64;

const BY_TEST: Progress =
    Progress { ended: Vec::new(), renewed: Vec::new(), is_busy: false, is_test: true };

/// A host on a free loopback port, which answers only calls that carry its secret.
pub struct TestHost {
    address: SocketAddr,
    secret: String,
    tests: Arc<Tests>,
    serving: JoinHandle<()>,
}

/// What the connections share, with each test's install by the name that its calls give.
struct Tests {
    host: Host,
    config: Config,
    extension: Extension,
    /// Other users of the machine can reach the port too.
    secret_hash: String,
    by_id: Mutex<HashMap<String, Arc<OnceCell<Test>>>>,
}

struct Test {
    store: StoreRef,
    calling: Mutex<Calling>,
    /// The job that the test's handler is running.
    run: Mutex<Option<Arc<Run>>>,
    /// Holds its open uploads.
    storage: Storage,
}

/// What a test's calls to services go through.
#[derive(Default)]
struct Calling {
    /// The origins that the test has allowed for itself.
    allowed: Vec<String>,
    /// It counts the calls of one invocation, so each request to the handler gets a new one.
    caller: Option<Arc<Caller>>,
}

#[derive(Deserialize)]
struct Call {
    secret: String,
    test: String,
    function: String,
    arguments: Box<RawValue>,
}

impl TestHost {
    pub async fn start(config: Config, package: Package) -> Result<Self> {
        let listener =
            TcpListener::bind("127.0.0.1:0").await.context("cannot listen on loopback")?;
        let (address, secret) = (listener.local_addr()?, new_secret()?);
        let host = Host::open(config.clone()).await?;
        // Compiled before the runner starts, whose tests have a time limit.
        let extension = while_compiling(host.admin_as(actor()).check(package)).await?;
        let tests = Arc::new(Tests {
            extension,
            host,
            config,
            secret_hash: hash_secret(secret.as_bytes()),
            by_id: Mutex::default(),
        });
        Ok(Self { address, secret, serving: tokio::spawn(accept(listener, tests.clone())), tests })
    }

    /// What the SDK needs in order to call.
    pub fn locator(&self) -> String {
        format!("{}@{}", self.secret, self.address)
    }

    pub async fn stop(self) {
        self.serving.abort();
        let _ = self.serving.await;
        self.tests.host.close().await;
    }
}

async fn accept(listener: TcpListener, tests: Arc<Tests>) {
    let mut calls = JoinSet::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(calls.spawn(serve(stream, tests.clone()))),
            // Most likely out of file descriptors, until some calls end.
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
        while calls.try_join_next().is_some() {}
    }
}

async fn serve(mut stream: TcpStream, tests: Arc<Tests>) -> std::io::Result<()> {
    let mut line = Vec::new();
    BufReader::new((&mut stream).take(CALL_BYTES)).read_until(b'\n', &mut line).await?;
    let answer = tests.answer(&line).await;
    let answer = answer.unwrap_or_else(|error| json!({"Fault": format!("{error:#}")}).to_string());
    stream.write_all(answer.as_bytes()).await
}

impl Tests {
    async fn answer(&self, line: &[u8]) -> Result<String> {
        let call: Call = serde_json::from_slice(line).context("the call cannot be read")?;
        ensure!(secret_matches(call.secret.as_bytes(), &self.secret_hash), "the secret is wrong");
        let cell = self.by_id.lock().entry(call.test).or_default().clone();
        let (test, given) = (cell.get_or_try_init(|| self.install()).await?, call.arguments.get());
        match &*call.function {
            "test.request" => self.describe_request(test, given),
            "test.response" => self.describe_response(test, given).await,
            "test.next_job" => self.next_job(test, given).await,
            "test.end_job" => self.end_job(test, given).await,
            "test.invoke" => self.invoke(test, given).await,
            "test.run_job" => self.run_job(test, given).await,
            "test.advance_clock" => {
                let (seconds,): (f64,) = native::arguments(given)?;
                ensure!(
                    (0.0..=100.0 * JOB_DELAY_MS as f64 / 1e3).contains(&seconds),
                    "the clock moves on by 0 to 3,000 days"
                );
                self.as_runner(test.store).backdate((seconds * 1e3) as i64).await?;
                Ok(json!({"Ok": null}).to_string())
            }
            "test.allow_origin" => self.allow_origin(test, given).await,
            "test.fetch" => Ok(native::fetch(&*self.caller(test).await?, given).await?),
            function => Ok(native::call_storage(self.as_guest(test), function, given).await?),
        }
    }

    fn as_guest(&self, test: &Test) -> Storage {
        let (guest, reach) = (Actor::new(ActorKind::Guest, "test"), Reach::Granted(Access::ALL));
        let storage = self.host.storage_as(test.store.install, guest, reach);
        storage.running(test.run.lock().clone()).with_uploads_of(&test.storage)
    }

    async fn install(&self) -> Result<Test> {
        let admin = self.host.admin_as(actor());
        let tenant = admin.create_tenant(&format!("test-{}", Uuid::new_v4()), None).await?;
        let id = admin.install(tenant.tenant_id, &self.extension, None).await?.install_id;
        let store = self.host.installs().handle(id).current().await?.row.store;
        // Its schedules count from now.
        self.as_runner(store).dispatch(&BY_TEST, None, || false).await?;
        Ok(Test {
            store,
            calling: Mutex::default(),
            run: Mutex::default(),
            storage: self.as_runner(store),
        })
    }

    fn as_runner(&self, store: StoreRef) -> Storage {
        self.host.storage_as(store.install, Actor::new(ActorKind::System, "jobs"), Reach::Operator)
    }

    /// Grants an origin to this test alone, even one on loopback, where its mock of a service is.
    async fn allow_origin(&self, test: &Test, given: &str) -> Result<String> {
        let ((origin,), install): ((String,), _) = (native::arguments(given)?, test.store.install);
        self.host.admin_as(actor()).grant_origins(install, &[&origin]).await?;
        let mut calling = test.calling.lock();
        calling.allowed.push(origin);
        calling.caller = None;
        Ok(json!({"Ok": null}).to_string())
    }

    fn client(&self, calling: &Calling) -> Result<Arc<Client>> {
        let mut config = self.config.clone();
        config.allow_private_origins.extend_from_slice(&calling.allowed);
        Ok(config.client()?)
    }

    async fn caller(&self, test: &Test) -> Result<Arc<Caller>> {
        let install = self.host.installs().handle(test.store.install);
        let may_call = Trigger::Request.allows(&*install.current().await?, Capability::Http);
        let mut calling = test.calling.lock();
        if let Some(caller) = &calling.caller {
            return Ok(caller.clone());
        }
        let (client, services) = (self.client(&calling)?, self.host.services().clone());
        let caller = Caller::new(client, services, install, may_call);
        Ok(calling.caller.insert(caller).clone())
    }
}
