use std::marker::PhantomData;

use serde::{Serialize, de::DeserializeOwned};

use crate::bindings::alga::storage::jobs;
use crate::error::{Error, Result, encode};
use crate::http::{Request, Response};

pub use jobs::{Job as JobInfo, JobState};

/// A queue that the manifest declares, whose payloads are `P`s.
pub struct Queue<'a, P> {
    name: &'a str,
    payloads: PhantomData<fn() -> P>,
}

// Derived, these would ask the same of `P`.
impl<P> Copy for Queue<'_, P> {}
impl<P> Clone for Queue<'_, P> {
    fn clone(&self) -> Self {
        *self
    }
}

#[derive(Debug, Clone, Default)]
pub struct JobOptions {
    /// Up to 30 days.
    pub delay_seconds: Option<u32>,
    /// While a job of the queue with this key waits, no other is added.
    pub key: Option<String>,
    /// The jobs of one group run one at a time, in order.
    pub group: Option<String>,
}

/// The job that a handler is to run.
#[derive(Debug, Clone)]
pub struct Job<P> {
    pub id: String,
    /// From 1.
    pub attempt: u32,
    pub payload: P,
}

/// Why an attempt failed, and what is to follow. Any error converts to one that is retried.
#[derive(Debug, Clone)]
pub struct JobError {
    message: String,
    header: Option<(String, String)>,
}

impl JobError {
    /// The job is tried again after the usual pause.
    pub fn retry(message: impl ToString) -> Self {
        Self { message: message.to_string(), header: None }
    }

    pub fn retry_after(seconds: u32, message: impl ToString) -> Self {
        Self { header: Some(("retry-after".into(), seconds.to_string())), ..Self::retry(message) }
    }

    /// The job has failed for good.
    pub fn give_up(message: impl ToString) -> Self {
        Self { header: Some(("x-alga-retry".into(), "no".into())), ..Self::retry(message) }
    }
}

impl<E: std::error::Error> From<E> for JobError {
    fn from(error: E) -> Self {
        Self::retry(error)
    }
}

impl<'a, P: Serialize + DeserializeOwned> Queue<'a, P> {
    pub const fn new(name: &'a str) -> Self {
        Self { name, payloads: PhantomData }
    }

    /// Adds a job, and gives its id.
    pub fn enqueue(self, payload: &P, options: JobOptions) -> Result<String> {
        Ok(jobs::enqueue(&self.encode(payload, options)?)?)
    }

    /// If the request is a run of one of this queue's jobs, runs it and gives the answer.
    pub fn handle(
        self,
        request: &Request,
        run: impl FnOnce(Job<P>) -> Result<(), JobError>,
    ) -> Option<Response> {
        let id = request.header("x-alga-job-id")?.to_owned();
        let attempt = request.header("x-alga-attempt")?.parse().ok()?;
        (request.path.strip_prefix("/.alga/jobs/")? == self.name).then_some(())?;
        let job = request.json().map(|payload| Job { id, attempt, payload });
        Some(match job.map_err(JobError::from).and_then(run) {
            Ok(()) => Response::empty(204),
            Err(JobError { message, header }) => {
                Response { status: 500, headers: Vec::from_iter(header), body: message.into() }
            }
        })
    }

    pub(crate) fn encode(self, payload: &P, options: JobOptions) -> Result<jobs::NewJob> {
        let (JobOptions { delay_seconds, key, group }, payload) =
            (options, encode("payload", payload)?);
        Ok(jobs::NewJob { queue: self.name.into(), payload, delay_seconds, key, group })
    }
}

/// `None` once the job has succeeded or been cancelled. Its payload is JSON text.
pub fn get_job(id: &str) -> Result<Option<JobInfo>> {
    match jobs::get_job(id).map_err(Error::from) {
        Err(error) if error.code == crate::ErrorCode::NotFound => Ok(None),
        found => found.map(Some),
    }
}

pub fn cancel_job(id: &str) -> Result<()> {
    Ok(jobs::cancel_job(id)?)
}
