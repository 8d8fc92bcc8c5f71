//! `job` and `schedule`.

use super::naming::One;
use crate::admin::{Admin, Job, JobListOptions, OneJob, OneSchedule};
use crate::cli::terminal::output::{Report, table};
use anyhow::Result;
use clap::Subcommand;

#[derive(Subcommand)]
pub enum JobVerb {
    /// List the jobs that wait, run or have failed, the oldest first
    List {
        #[command(flatten)]
        one: One,
        #[command(flatten)]
        options: JobListOptions,
    },
    /// Give a failed job all of its attempts again, or run a waiting one now
    Retry {
        #[command(flatten)]
        one: One,
        #[command(flatten)]
        job: OneJob,
    },
    /// Remove a job, and stop it if it is running
    Cancel {
        #[command(flatten)]
        one: One,
        #[command(flatten)]
        job: OneJob,
    },
}

pub async fn job(admin: Admin, verb: JobVerb) -> Result<Report> {
    Ok(match verb {
        JobVerb::List { one, options } => {
            let list = admin.jobs(one.install, &options).await?;
            // A payload can be JSON that a table cannot hold.
            let plain = list.items.iter().map(|it| Job { payload: "0".into(), ..it.clone() });
            let rows = table(
                Vec::from_iter(plain),
                "job=jobId queue state attempts due=dueAt error=lastError",
            );
            let more = list.next_cursor.map(|next| format!("There are more: --cursor {next}"));
            Report::new(&list, rows + &more.unwrap_or_default())
        }
        JobVerb::Retry { one, job } => {
            Report::new(admin.retry_job(one.install, &job.job_id).await?, "The job is due now")
        }
        JobVerb::Cancel { one, job } => {
            Report::new(admin.cancel_job(one.install, &job.job_id).await?, "The job is cancelled")
        }
    })
}

#[derive(Subcommand)]
pub enum ScheduleVerb {
    /// List an install's schedules, with when each is next due
    List(One),
    /// Enqueue a schedule's job now, unless its last one is unfinished
    Run {
        #[command(flatten)]
        one: One,
        #[command(flatten)]
        schedule: OneSchedule,
    },
}

pub async fn schedule(admin: Admin, verb: ScheduleVerb) -> Result<Report> {
    Ok(match verb {
        ScheduleVerb::List(one) => {
            let list = admin.schedules(one.install).await?;
            Report::new(
                &list,
                table(&list.items, "schedule=name cron zone=timeZone queue next=nextAt"),
            )
        }
        ScheduleVerb::Run { one, schedule } => {
            let job = admin.run_schedule(one.install, &schedule.name).await?;
            Report::new(&job, format!("Its job is {}", job.job_id))
        }
    })
}
