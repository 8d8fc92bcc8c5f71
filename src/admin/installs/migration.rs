//! What an upgrade does to jobs: above all the one that `onUpgrade` asks for, and whether that has ended.

use crate::admin::jobs::each_job;
use crate::admin::{Admin, JobState};
use crate::backend::{Locked, Wanted};
use crate::installs::Install;
use crate::model::jobs::{
    JOBS, Schedule,
    records::{JobRecord, migrates_to},
};
use crate::model::write::job_steps::{JobStep, JobSteps};
use crate::model::write::plan::plan;
use crate::model::write::transaction::{Mode, Refusal, Transaction};
use crate::model::{Error, Result, text::quoted};
use serde_json::json;
use std::time::Instant;
use uuid::Uuid;

/// What the queue that `onUpgrade` names holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Migration {
    /// A job that waits or runs.
    Migrating,
    /// A job that has failed.
    Failed,
    /// Nothing.
    Done,
}

impl Admin {
    /// `queue` is the install's `onUpgrade`.
    pub(super) async fn migration(
        &self,
        id: Uuid,
        queue: Option<&str>,
    ) -> Result<Option<Migration>> {
        let Some(queue) = queue else { return Ok(None) };
        Ok(Some(match self.storage(id).await?.state_of_queue(queue).await? {
            Some(JobState::Failed) => Migration::Failed,
            Some(_) => Migration::Migrating,
            None => Migration::Done,
        }))
    }

    /// Enqueues the job for an install that this transaction has just upgraded.
    pub(super) async fn start_migration(
        &self,
        locked: &mut Locked,
        id: Uuid,
        queue: &str,
        from: &str,
    ) -> Result<()> {
        let (install, _) = self.load(locked, id).await?;
        let payload = json!({"from": from, "to": install.row.version}).to_string();
        let (id, job) = (Uuid::now_v7().to_string(), JobRecord::new(queue, payload, None, None));
        self.change_jobs(locked, &install, vec![JobStep::Enqueue { id, job, delay_ms: 0 }]).await
    }

    /// Cancels what is left of the migration to the install's version, which older code must not get.
    pub(super) async fn cancel_migration(
        &self,
        locked: &mut Locked,
        install: &Install,
        queue: &str,
    ) -> Result<()> {
        let jobs = migration_jobs(locked, install, queue).await?;
        let steps = jobs.iter().map(|(id, job)| JobStep::Cancel(job.names(id))).collect();
        self.change_jobs(locked, install, steps).await
    }

    pub(super) async fn drop_schedules(
        &self,
        locked: &mut Locked,
        install: &Install,
        kept: &[Schedule],
    ) -> Result<()> {
        let dropped =
            install.jobs.schedules.iter().filter(|old| kept.iter().all(|it| it.name != old.name));
        let steps = Vec::from_iter(dropped.map(|it| JobStep::Unschedule(it.name.clone())));
        if steps.is_empty() { Ok(()) } else { self.change_jobs(locked, install, steps).await }
    }

    async fn change_jobs(
        &self,
        locked: &mut Locked,
        install: &Install,
        steps: Vec<JobStep>,
    ) -> Result<()> {
        let transaction = Transaction {
            store: install.row.store,
            actor: self.actor.clone(),
            checks: Vec::new(),
            mutations: Vec::new(),
            jobs: install.grants.own(JOBS).map(|(_, space)| JobSteps { space, steps }),
            mode: Mode::Import,
        };
        let mut draft = locked.load(Wanted::for_group([&transaction])).await?;
        plan(&mut draft.ledger, &transaction, Instant::now()).await.map_err(Refusal::into_first)?;
        locked.save(draft).await
    }
}

/// The jobs that are left of the migration to the install's version, with their ids.
async fn migration_jobs(
    locked: &mut Locked,
    install: &Install,
    queue: &str,
) -> Result<Vec<(String, JobRecord)>> {
    let mut jobs = Vec::new();
    each_job(locked, install, |id, job| {
        if job.queue == queue && migrates_to(&job.payload.0).as_ref() == Some(&install.row.version)
        {
            jobs.push((id.to_owned(), job));
        }
    })
    .await?;
    Ok(jobs)
}

/// A second migration would overtake the first, and pass over records that still have the oldest shape.
pub(super) async fn check_migration_has_ended(
    locked: &mut Locked,
    install: &Install,
    queue: &str,
) -> Result<()> {
    let jobs = migration_jobs(locked, install, queue).await?;
    let Some((id, _)) = jobs.iter().find(|(_, job)| job.failed_at.is_none()) else { return Ok(()) };
    let message =
        format!("the migration to version {} has not ended", quoted(&install.row.version));
    Err(Error::invalid("onUpgrade", message).hint(&format!(
        "let a server run job {id}, or cancel it; with --force the two run side by side"
    )))
}
