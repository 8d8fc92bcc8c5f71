//! The WIT door for `jobs`.

use super::bindings::alga::storage::{atomic, jobs};
use super::{Answer, commit};
use crate::storage::Storage;
use crate::storage::jobs::{Job, JobRequest, JobRequests, JobState};

fn request(jobs::NewJob { queue, payload, delay_seconds, key, group }: jobs::NewJob) -> JobRequest {
    JobRequest { queue, payload, delay_seconds: delay_seconds.map(u64::from), key, group }
}

pub(super) fn requests(new: Vec<jobs::NewJob>, finish: bool) -> JobRequests {
    JobRequests { enqueue: new.into_iter().map(request).collect(), finish, places: Vec::new() }
}

impl jobs::Host for Storage {
    async fn enqueue(&mut self, job: jobs::NewJob) -> Answer<String> {
        Ok(self.enqueue_job(request(job)).await?)
    }

    async fn get_job(&mut self, id: String) -> Answer<jobs::Job> {
        let Job { job_id, queue, state, attempts, last_error, due_at, key, group, payload } =
            self.job(&id).await?;
        let state = match state {
            JobState::Waiting => jobs::JobState::Waiting,
            JobState::Running => jobs::JobState::Running,
            JobState::Failed => jobs::JobState::Failed,
        };
        Ok(jobs::Job {
            job_id,
            queue,
            state,
            attempts,
            last_error,
            due_at: due_at.to_string(),
            key,
            group,
            payload,
        })
    }

    async fn cancel_job(&mut self, id: String) -> Answer<()> {
        Ok(Storage::cancel_job(self, &id).await?)
    }

    async fn commit_jobs(
        &mut self,
        checks: Vec<atomic::Check>,
        steps: Vec<atomic::Step>,
        new: Vec<jobs::NewJob>,
        finish: bool,
    ) -> Answer<jobs::Committed> {
        let (outcomes, job_ids) =
            commit(self, checks, steps, Vec::new(), requests(new, finish)).await?;
        Ok(jobs::Committed { outcomes, job_ids })
    }
}
