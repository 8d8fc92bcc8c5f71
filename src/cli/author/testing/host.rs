//! The host that tests call. Each test gets a tenant and an install of its own, at its first call.
//!
//! A connection carries one [`Call`] as a line of JSON, and is closed after the answer: `{"Ok": …}`,
//! `{"Err": …}` for what the function refused, or `{"Fault": "why"}` if it could not be called.

use crate::installs::Package;
use crate::installs::tokens::{hash_secret, new_secret, secret_matches};
use crate::model::routes;
use crate::model::{Access, Actor, ActorKind, Capability, StoreRef};
use crate::model::{jobs::records::Run, limits::JOB_DELAY_MS};
use crate::runtime::outgoing::{Caller, Client};
use crate::runtime::{BODY_BYTES, Trigger, native};
use crate::storage::{
    Storage,
    jobs::{Progress, ending_of, request_for},
};
use crate::{Config, Host, admin::Extension, cli::options::actor, storage::Reach};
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

/// In one call of an SDK's function that runs the jobs that are due.
const MOST_RUNS: u32 = 10_000;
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
        let tests = Arc::new(Tests {
            host: Host::open(config.clone()).await?,
            config,
            extension: Extension(package),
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
            "test.request" => request(test, &self.extension.0.definition.public_routes, given),
            "test.next_job" => {
                let (runs,): (u32,) = native::arguments(given)?;
                ensure!(
                    runs < MOST_RUNS,
                    "{runs} jobs have run; do they enqueue each other without a delay?"
                );
                self.next_job(test).await
            }
            "test.end_job" => self.end_job(test, given).await,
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
            function => {
                let (guest, reach) =
                    (Actor::new(ActorKind::Guest, "test"), Reach::Granted(Access::ALL));
                let storage = self
                    .host
                    .storage_as(test.store.install, guest, reach)
                    .running(test.run.lock().clone())
                    .with_uploads_of(&test.storage);
                Ok(native::call_storage(storage, function, given).await?)
            }
        }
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

    /// Claims a job that is due, and gives its request.
    async fn next_job(&self, test: &Test) -> Result<String> {
        ensure!(test.run.lock().is_none(), "a job is running already");
        loop {
            let mut is_free = true;
            let mut turn = self
                .as_runner(test.store)
                .dispatch(&BY_TEST, None, || std::mem::take(&mut is_free))
                .await?;
            if let Some((run, job)) = turn.started.pop() {
                let (request, id, run) =
                    (request_for(&run, job), run.job.id.clone(), Arc::new(run));
                (*test.run.lock(), test.calling.lock().caller) = (Some(run.clone()), None);
                let request = native::handler_request(
                    test.store,
                    id,
                    request,
                    &Trigger::Job(run, Duration::ZERO),
                );
                return Ok(json!({"Ok": request}).to_string());
            } else if turn.next != Some(Duration::ZERO) {
                return Ok(json!({"Ok": null}).to_string());
            }
        }
    }

    /// Takes the handler's answer to that request.
    async fn end_job(&self, test: &Test, given: &str) -> Result<String> {
        let (status, headers, body): (u16, Vec<(String, String)>, String) =
            native::arguments(given)?;
        let response =
            headers.iter().fold(http::Response::builder().status(status), |it, (name, value)| {
                it.header(name, value)
            });
        let ending = ending_of(&response.body(body.into())?, true);
        let run = test.run.lock().take().context("no job is running")?;
        let progress = Progress { ended: vec![(Run::clone(&run), ending)], ..BY_TEST };
        self.as_runner(test.store).dispatch(&progress, None, || false).await?;
        Ok(json!({"Ok": null}).to_string())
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

    async fn caller(&self, test: &Test) -> Result<Arc<Caller>> {
        let install = self.host.installs().handle(test.store.install);
        let may_call = Trigger::Request.allows(&*install.current().await?, Capability::Http);
        let mut calling = test.calling.lock();
        if let Some(caller) = &calling.caller {
            return Ok(caller.clone());
        }
        let Config { allow_private_origins, outgoing_ca, outgoing_proxy, .. } = &self.config;
        let private = [&allow_private_origins[..], &calling.allowed[..]].concat();
        let client = Client::new(&private, outgoing_ca.as_deref(), outgoing_proxy.as_deref())?;
        let caller = Caller::new(client.into(), self.host.services().clone(), install, may_call);
        Ok(calling.caller.insert(caller).clone())
    }
}

/// Begins an invocation: gives the request as the handler would get it, but for its body.
fn request(test: &Test, public_routes: &[String], given: &str) -> Result<String> {
    let (method, path, headers): (String, String, Vec<(String, String)>) =
        native::arguments(given)?;
    let path = format!("/{}", path.strip_prefix('/').unwrap_or(&path));
    let mut request = http::Request::builder().method(&*method.to_uppercase()).uri(path);
    for (name, value) in headers {
        request = request.header(name, value);
    }
    let request = request
        .body(bytes::Bytes::new())
        .context("the method, the path or a header is not valid in HTTP")?;
    ensure!(
        !routes::is_reserved(request.uri().path()),
        "only the host calls an extension under /.alga/; enqueue a job, and run it"
    );
    let trigger = if routes::is_public(public_routes, request.uri().path()) {
        Trigger::Public
    } else {
        Trigger::Request
    };
    test.calling.lock().caller = None;
    let request =
        native::handler_request(test.store, Uuid::new_v4().to_string(), request, &trigger);
    Ok(json!({"Ok": request}).to_string())
}
