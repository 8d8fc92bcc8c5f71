//! An install's jobs, schedules and public routes.

use super::{Admin, Job, JobState, ScheduleState};
use crate::backend::Locked;
use crate::installs::{Definition, Install};
use crate::model::jobs::{JOBS, records::JobRecord};
use crate::model::values::whole;
use crate::model::{Error, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::Deserialize;
use serde_json::json;
use std::{collections::BTreeMap, fmt::Display};
use uuid::Uuid;

const MOST_LISTED: u32 = 1000;

/// Which jobs to list. Start from the default, and change fields.
#[derive(Clone, Debug, Default, clap::Args, Deserialize, utoipa::ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct JobListOptions {
    /// Only jobs in this state.
    #[arg(long, value_parser = PossibleValuesParser::new(["waiting", "running", "failed"]).try_map(|it| JobState::deserialize(json!(it))))]
    #[schema(inline)]
    pub state: Option<JobState>,
    /// The most to list, up to 1,000; 100 by default.
    #[arg(long, value_name = "N")]
    #[serde(deserialize_with = "whole::optional")]
    #[schema(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
    /// The nextCursor of the previous page.
    #[arg(long)]
    pub cursor: Option<Uuid>,
}

/// The report of `job list`.
#[apply(crate::admin::report)]
pub struct JobList {
    /// The oldest first.
    pub items: Vec<Job>,
    /// Absent on the last page.
    pub next_cursor: Option<Uuid>,
}

#[apply(crate::admin::options)]
pub(crate) struct OneJob {
    /// The job's id.
    #[arg(value_name = "JOB")]
    pub job_id: String,
}

#[apply(crate::admin::options)]
pub(crate) struct OneSchedule {
    /// The schedule's name in the manifest.
    pub name: String,
}

/// The report of `job retry`, `job cancel` and `schedule run`.
#[apply(crate::admin::report)]
pub struct JobChanged {
    /// The job's id.
    pub job_id: String,
}

/// The report of `schedule list`.
#[apply(crate::admin::report)]
pub struct ScheduleList {
    /// In the manifest's order.
    pub items: Vec<ScheduleState>,
}

/// The paths of an install that need no credential.
#[apply(crate::admin::report)]
pub struct PublicRoutes {
    /// What the manifest lists.
    pub routes: Vec<String>,
    /// False once an operator has closed them.
    pub open: bool,
}

impl PublicRoutes {
    pub(super) fn of(install: &Install) -> Self {
        Self {
            routes: install.public_routes.clone(),
            open: !install.row.overrides.closes_public_routes,
        }
    }
}

impl Admin {
    /// Lists the jobs that wait, run or have failed.
    pub async fn jobs(&self, install: impl Display, options: &JobListOptions) -> Result<JobList> {
        let limit = options.limit.unwrap_or(100) as usize;
        if !(1..=MOST_LISTED as usize).contains(&limit) {
            return Err(Error::invalid("limit", format!("limit must be from 1 to {MOST_LISTED}")));
        }
        let after = options.cursor.map(|it| it.to_string()).unwrap_or_default();
        let mut items = self.storage(install).await?.jobs(options.state, after, limit + 1).await?;
        let next_cursor = items.get(limit).and_then(|_| items[limit - 1].job_id.parse().ok());
        items.truncate(limit);
        Ok(JobList { items, next_cursor })
    }

    /// Gives a job that has failed all of its attempts again, or makes one that waits due now.
    pub async fn retry_job(&self, install: impl Display, job: &str) -> Result<JobChanged> {
        self.storage(install)
            .await?
            .retry_job(job)
            .await
            .map(|()| JobChanged { job_id: job.into() })
    }

    /// Removes a job, and stops it if it is running.
    pub async fn cancel_job(&self, install: impl Display, job: &str) -> Result<JobChanged> {
        self.storage(install)
            .await?
            .cancel_job(job)
            .await
            .map(|()| JobChanged { job_id: job.into() })
    }

    /// Lists an install's schedules, with when each is next due.
    pub async fn schedules(&self, install: impl Display) -> Result<ScheduleList> {
        Ok(ScheduleList { items: self.storage(install).await?.schedules().await? })
    }

    /// Enqueues a schedule's job now. If its last one is unfinished, that one is reported instead.
    pub async fn run_schedule(&self, install: impl Display, name: &str) -> Result<JobChanged> {
        Ok(JobChanged { job_id: self.storage(install).await?.run_schedule(name).await? })
    }

    /// Closes an install's public routes, those of later versions too, or opens them again.
    pub async fn set_public_routes(
        &self,
        install: impl Display,
        open: bool,
    ) -> Result<PublicRoutes> {
        let (mut locked, mut install, _) =
            self.lock_install(self.install_id(install).await?).await?;
        install.row.overrides.closes_public_routes = !open;
        locked.update_install(&install.row, None).await?;
        let (action, detail) =
            (if open { "grant" } else { "revoke" }, json!({"publicRoutes": install.public_routes}));
        self.journal_and_commit(locked, install.row.store, action, detail).await?;
        Ok(PublicRoutes::of(&install))
    }
}

/// Refuses a new version that drops a queue with jobs in it.
pub(super) async fn check_queues_stay(
    locked: &mut Locked,
    old: &Install,
    new: &Definition,
) -> Result<()> {
    let is_dropped =
        |name: &str| old.jobs.queue("", name).is_ok() && new.jobs.queue("", name).is_err();
    let mut counts = BTreeMap::<String, usize>::new();
    if old.jobs.queues.iter().any(|it| is_dropped(&it.name)) {
        each_job(locked, old, |_, job| {
            if is_dropped(&job.queue) {
                *counts.entry(job.queue).or_default() += 1;
            }
        })
        .await?;
    }
    if counts.is_empty() {
        return Ok(());
    }
    let said = counts
        .iter()
        .map(|(queue, jobs)| format!("queue {queue:?} is dropped but holds {jobs} jobs"));
    let error =
        Error::invalid("manifest", Vec::from_iter(said).join("; ")).with("queues", json!(counts));
    Err(error.hint("let them end or cancel them; --force keeps them, and they wait for a version with that queue"))
}

/// Shows `visit` each of an install's jobs, with its id.
pub(super) async fn each_job(
    locked: &mut Locked,
    install: &Install,
    mut visit: impl FnMut(&str, JobRecord),
) -> Result<()> {
    let Some((space, _)) = install.grants.own(JOBS) else { return Ok(()) };
    let (now, mut after) = (locked.now().await?, String::new());
    while let page @ [.., last] = &locked.scan(&space, &after).await?[..] {
        after.clone_from(&last.key);
        for record in page.iter().filter(|it| !it.receipt.expired(now)) {
            if let Some(Ok(job)) = record.value.as_deref().map(serde_json::from_str) {
                visit(&record.key, job);
            }
        }
    }
    Ok(())
}
