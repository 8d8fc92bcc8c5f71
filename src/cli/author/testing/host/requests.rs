//! A test's requests and jobs. The test runs its own handler on them, or has the built component run.

use super::{BY_TEST, Test, Tests};
use crate::cli::terminal::output::remark;
use crate::model::jobs::records::Run;
use crate::model::{routes, write::job_steps::Ending};
use crate::runtime::{Invocation, Trigger, attach_file, native, with_whole_file};
use crate::storage::jobs::{Progress, ending_of, request_for};
use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http::{Request, Response};
use serde_json::json;
use std::{sync::Arc, time::Duration};
use uuid::Uuid;

/// In one call of an SDK's function that runs the jobs that are due.
const MOST_RUNS: u32 = 10_000;

type Headers = Vec<(String, String)>;

impl Tests {
    /// Begins an invocation: gives the request as the handler would get it, but for its body.
    pub(super) fn describe_request(&self, test: &Test, given: &str) -> Result<String> {
        let (method, path, headers) = native::arguments(given)?;
        Ok(described(test, Some(self.request(test, (method, path, headers, Vec::new()))?)))
    }

    /// Takes the head of the handler's answer, and gives what a client would get: the head, and a stored file if it names one.
    pub(super) async fn describe_response(&self, test: &Test, given: &str) -> Result<String> {
        let (method, path, status, headers) = native::arguments(given)?;
        let asked = self.request(test, (method, path, Vec::new(), Vec::new()))?;
        let head = native::handler_response(&asked, status, headers)?;
        let response =
            with_whole_file(attach_file(head, || self.as_guest(test)).await?, u64::MAX).await?;
        Ok(json!({"Ok": native::Fetched::from(response)}).to_string())
    }

    /// Runs the component on a request. A guest that gives no response fails the test.
    pub(super) async fn invoke(&self, test: &Test, given: &str) -> Result<String> {
        let invocation = self.request(test, native::arguments(given)?)?;
        let response = with_whole_file(self.run(test, invocation).await?, u64::MAX).await?;
        Ok(json!({"Ok": native::Fetched::from(response)}).to_string())
    }

    /// Claims a job that is due, and gives its request.
    pub(super) async fn next_job(&self, test: &Test, given: &str) -> Result<String> {
        Ok(described(test, self.claim_job(test, given).await?))
    }

    /// Takes the handler's answer to that request.
    pub(super) async fn end_job(&self, test: &Test, given: &str) -> Result<String> {
        let (status, headers, body): (u16, Headers, String) = native::arguments(given)?;
        let response = Response::builder().status(status);
        let response =
            headers.iter().fold(response, |it, (name, value)| it.header(name, value.as_bytes()));
        self.end(test, ending_of(&response.body(body.into())?, true)).await?;
        Ok(json!({"Ok": null}).to_string())
    }

    /// Runs the component on a job that is due, and says whether there was one.
    pub(super) async fn run_job(&self, test: &Test, given: &str) -> Result<String> {
        let Some(invocation) = self.claim_job(test, given).await? else {
            return Ok(json!({"Ok": false}).to_string());
        };
        self.end(test, ending_of(&self.run(test, invocation).await?, true)).await?;
        Ok(json!({"Ok": true}).to_string())
    }

    fn request(
        &self,
        test: &Test,
        (method, path, headers, body): (String, String, Headers, Vec<u8>),
    ) -> Result<Invocation> {
        let path = format!("/{}", path.strip_prefix('/').unwrap_or(&path));
        let request = Request::builder().method(&*method.to_uppercase()).uri(path);
        let request =
            headers.iter().fold(request, |it, (name, value)| it.header(name, value.as_bytes()));
        let request = request
            .body(Bytes::from(body))
            .context("the method, the path or a header is not valid in HTTP")?;
        let path = request.uri().path();
        ensure!(
            !routes::is_reserved(path),
            "only the host calls an extension under /.alga/; enqueue a job, and run it"
        );
        let is_public = routes::is_public(&self.extension.0.definition.public_routes, path);
        let trigger = if is_public { Trigger::Public } else { Trigger::Request };
        let (install, request_id) = (test.store.install, Uuid::new_v4().to_string());
        Ok(Invocation { install, request_id, trigger, request })
    }

    async fn claim_job(&self, test: &Test, given: &str) -> Result<Option<Invocation>> {
        let (runs,): (u32,) = native::arguments(given)?;
        ensure!(
            runs < MOST_RUNS,
            "{runs} jobs have run; do they enqueue each other without a delay?"
        );
        ensure!(test.run.lock().is_none(), "a job is running already");
        loop {
            let (runner, mut is_free) = (self.as_runner(test.store), true);
            let mut turn = runner.dispatch(&BY_TEST, None, || std::mem::take(&mut is_free)).await?;
            if let Some((run, job)) = turn.started.pop() {
                let queue = self.extension.0.definition.jobs.queue("queue", &job.queue)?;
                let (request, request_id) = (request_for(&run, job), run.job.id.clone());
                let run = test.run.lock().insert(Arc::new(run)).clone();
                let trigger = Trigger::Job(run, Duration::from_secs(queue.timeout_seconds.into()));
                return Ok(Some(Invocation {
                    install: test.store.install,
                    request_id,
                    trigger,
                    request,
                }));
            } else if turn.next != Some(Duration::ZERO) {
                return Ok(None);
            }
        }
    }

    async fn end(&self, test: &Test, ending: Ending) -> Result<()> {
        let run = test.run.lock().take().context("no job is running")?;
        let progress = Progress { ended: vec![(Run::clone(&run), ending)], ..BY_TEST };
        self.as_runner(test.store).dispatch(&progress, None, || false).await?;
        Ok(())
    }

    async fn run(&self, test: &Test, invocation: Invocation) -> Result<Response<Bytes>> {
        let client = self.client(&test.calling.lock())?;
        let outcome = self.host.run_calling(&client, invocation).await?;
        [outcome.stdout, outcome.stderr]
            .iter()
            .filter(|it| !it.is_empty())
            .for_each(|it| remark(it));
        Ok(outcome.response?)
    }
}

fn described(test: &Test, invocation: Option<Invocation>) -> String {
    test.calling.lock().caller = None;
    json!({"Ok": invocation.map(|it| native::handler_request(test.store, it))}).to_string()
}
