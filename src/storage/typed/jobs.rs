//! Enqueueing with a Rust value.

use super::requests::to_json;
use crate::model::Result;
use crate::storage::{Storage, jobs::JobRequest};
use serde::Serialize;
use std::fmt;

/// A job to enqueue.
#[must_use]
pub struct NewJob(pub(super) Result<JobRequest>);

/// Leaves out the payload.
impl fmt::Debug for NewJob {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("NewJob").finish_non_exhaustive()
    }
}

impl NewJob {
    /// A job for a queue that the manifest declares, due at once.
    pub fn new(queue: &str, payload: &(impl Serialize + ?Sized)) -> Self {
        let request = |payload| JobRequest {
            queue: queue.into(),
            payload,
            delay_seconds: None,
            key: None,
            group: None,
        };
        Self(to_json("payload", payload).map(request))
    }

    /// Up to 30 days.
    pub fn delay_seconds(self, seconds: u64) -> Self {
        Self(self.0.map(|it| JobRequest { delay_seconds: Some(seconds), ..it }))
    }

    /// While a job of the queue with this key waits, no other is added.
    pub fn key(self, key: &str) -> Self {
        Self(self.0.map(|it| JobRequest { key: Some(key.into()), ..it }))
    }

    /// The jobs of one group run one at a time, in order.
    pub fn group(self, group: &str) -> Self {
        Self(self.0.map(|it| JobRequest { group: Some(group.into()), ..it }))
    }
}

impl Storage {
    /// Adds a job, and gives its id. [`Host::run_jobs`](crate::Host::run_jobs) runs it.
    pub async fn enqueue(&self, job: NewJob) -> Result<String> {
        self.enqueue_job(job.0?).await
    }
}
