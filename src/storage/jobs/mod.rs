//! enqueue, getJob and cancelJob, and what operators do with jobs.

mod dispatch;
mod inspect;

pub use dispatch::{Progress, Turn, ending_of, request_for};
pub use inspect::{Job, JobState, ScheduleState};

use super::rates::Kind;
use super::{Call, Permit, Reach, Storage, beyond_token, check_provided};
use crate::model::jobs::JOBS;
use crate::model::jobs::records::{JobRecord, Names, Run};
use crate::model::write::job_plan::no_such_job;
use crate::model::write::job_steps::{JobAnswer, JobStep, JobSteps};
use crate::model::write::transaction::{Mode, Outcome, Refusal, Transaction};
use crate::model::{Document, Error, KeyRule, Readable, Result, Writable, limits};
use std::sync::Arc;
use uuid::Uuid;

/// A job as the caller sent it, not yet checked. `payload` is JSON text.
#[derive(Clone)]
pub struct JobRequest {
    pub queue: String,
    pub payload: String,
    pub delay_seconds: Option<u64>,
    pub key: Option<String>,
    pub group: Option<String>,
}

/// What a commit does besides its mutations.
#[derive(Default)]
pub struct JobRequests {
    pub enqueue: Vec<JobRequest>,
    pub finish: bool,
    /// Where the caller's list mixes these with the mutations, the place of each mutation in it.
    pub places: Vec<usize>,
}

impl JobRequests {
    pub fn count(&self) -> usize {
        self.enqueue.len() + usize::from(self.finish)
    }
}

impl JobRequest {
    fn check(&self, permit: &Permit) -> Result<JobStep> {
        let queue = permit.install.jobs.queue("queue", &self.queue)?;
        let payload = Document::parse("payload", &self.payload, limits::VALUE_BYTES)?;
        for (field, text) in [("key", &self.key), ("group", &self.group)] {
            KeyRule::Stored.check_text(field, text.as_deref().unwrap_or_default())?;
            if text.as_deref() == Some("") {
                return Err(Error::invalid(field, format!("{field} is empty")));
            }
        }
        let (seconds, most) = (self.delay_seconds.unwrap_or(0), limits::JOB_DELAY_MS as u64 / 1000);
        if seconds > most {
            return Err(Error::invalid(
                "delaySeconds",
                format!("delaySeconds must be at most {most} (30 days)"),
            ));
        }
        let job = JobRecord::new(
            &queue.name,
            payload.into_string(),
            self.key.clone(),
            self.group.clone(),
        );
        Ok(JobStep::Enqueue { id: new_id(), job, delay_ms: seconds as i64 * 1000 })
    }
}

fn new_id() -> String {
    Uuid::now_v7().to_string()
}

impl Permit {
    /// The namespace of jobs, which an install has once it has declared a queue.
    fn jobs(&self, kind: Kind) -> Result<Option<(Readable, Writable)>> {
        match self.reach {
            Reach::Granted(access) if kind == Kind::Read && !access.read => {
                return Err(beyond_token("read"));
            }
            Reach::Granted(access) if kind == Kind::Write && !access.write => {
                return Err(beyond_token("write"));
            }
            Reach::Narrowed { records, .. } => check_provided(records)?,
            _ => {}
        }
        Ok(self.install.grants.own(JOBS))
    }

    fn job_steps(&self, steps: Vec<JobStep>) -> Result<JobSteps> {
        let (_, space) = self.jobs(Kind::Write)?.ok_or_else(Error::outdated)?;
        Ok(JobSteps { space, steps })
    }
}

impl Storage {
    /// The handle of a job's run, whose commits can finish that job.
    pub(crate) fn running(self, run: Option<Arc<Run>>) -> Self {
        Self { run, ..self }
    }

    pub(super) fn check_jobs(
        &self,
        permit: &Permit,
        requests: &JobRequests,
    ) -> Result<Option<JobSteps>> {
        if requests.count() == 0 {
            return Ok(None);
        }
        permit.jobs(Kind::Write)?;
        let mut steps = Vec::new();
        if requests.finish {
            let refusal = || Error::invalid("finish", "only the run of a job can finish it");
            steps.push(JobStep::Finish(self.run.as_deref().cloned().ok_or_else(refusal)?));
        }
        for request in &requests.enqueue {
            steps.push(request.check(permit)?);
        }
        permit.job_steps(steps).map(Some)
    }

    async fn submit_jobs(
        &self,
        permit: &Permit,
        steps: Vec<JobStep>,
        mode: Mode,
    ) -> Result<Vec<JobAnswer>> {
        let jobs = Some(permit.job_steps(steps)?);
        let transaction =
            Transaction { jobs, ..self.transaction(permit, Vec::new(), Vec::new(), mode) };
        let outcomes = permit.database().write(transaction).await.map_err(Refusal::into_first)?;
        Ok(outcomes.into_iter().filter_map(Outcome::into_job_answer).collect())
    }

    /// Tells this host's runner, which would otherwise hear of it at its next poll.
    pub(super) fn announce_jobs(&self, permit: &Permit) {
        let _ = self.services.jobs_changed.send(permit.install.row.store);
    }

    pub(crate) async fn enqueue_job(&self, request: JobRequest) -> Result<String> {
        let request = &request;
        self.run_fenced(Call::new("enqueue", Kind::Write, &[&request.queue]), |permit| async move {
            permit.jobs(Kind::Write)?;
            let mut answers =
                self.submit_jobs(&permit, vec![request.check(&permit)?], Mode::Commit).await?;
            self.announce_jobs(&permit);
            answers
                .pop()
                .and_then(|it| it.id)
                .ok_or_else(|| Error::internal("no outcome").in_doubt())
        })
        .await
    }

    /// Removes a job in any state. If it is running, its run can no longer finish it, and is stopped.
    pub async fn cancel_job(&self, id: &str) -> Result<()> {
        self.change_job("cancelJob", id, JobStep::Cancel).await
    }

    pub(crate) async fn retry_job(&self, id: &str) -> Result<()> {
        self.change_job("retryJob", id, JobStep::Retry).await
    }

    async fn change_job(
        &self,
        operation: &'static str,
        id: &str,
        step: fn(Names) -> JobStep,
    ) -> Result<()> {
        self.run_fenced(Call::new(operation, Kind::Write, &[id]), |permit| async move {
            let (space, _) = permit.jobs(Kind::Write)?.ok_or_else(|| no_such_job(id))?;
            let names = permit.job_record(&space, id).await?.names(id);
            self.submit_jobs(&permit, vec![step(names)], Mode::Import).await?;
            self.announce_jobs(&permit);
            Ok(())
        })
        .await
    }
}
