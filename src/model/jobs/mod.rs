//! Queues and schedules as a manifest declares them, and the records that hold an install's jobs.

pub mod records;
mod schedule;

pub use schedule::Schedule;

use super::values::names::check_slug;
use super::{Error, Result, limits, text::quoted};
use serde::{Deserialize, Serialize};

/// The namespace that holds an install's jobs.
pub const JOBS: &str = ".jobs";
/// A run is a request for this path and the queue's name.
pub const RUN_PATH: &str = "/.alga/jobs/";
pub const ID_HEADER: &str = "x-alga-job-id";
pub const ATTEMPT_HEADER: &str = "x-alga-attempt";

/// The capability `alga.jobs`. This is a stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "an object with \"queues\"")]
pub struct Jobs {
    pub queues: Vec<Queue>,
    pub schedules: Vec<Schedule>,
}

/// A queue of jobs, as the manifest declares it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(
    default,
    deny_unknown_fields,
    rename_all = "camelCase",
    expecting = "an object with a \"name\""
)]
#[non_exhaustive]
pub struct Queue {
    /// Its name.
    pub name: String,
    /// How often a job is tried before it has failed.
    pub max_attempts: u32,
    /// How long one attempt may take.
    pub timeout_seconds: u32,
    /// How many of its jobs run at once, over all hosts.
    pub concurrency: u32,
}

impl Default for Queue {
    fn default() -> Self {
        Self { name: String::new(), max_attempts: 8, timeout_seconds: 60, concurrency: 4 }
    }
}

impl Jobs {
    pub fn is_empty(&self) -> bool {
        self.queues.is_empty() && self.schedules.is_empty()
    }

    /// `field` is where the name was given.
    pub fn queue(&self, field: &str, name: &str) -> Result<&Queue> {
        self.queues.iter().find(|it| it.name == name).ok_or_else(|| {
            let known = Vec::from_iter(self.queues.iter().map(|it| &it.name));
            let message = format!(
                "{field} {} is not declared; the manifest has the queues {known:?}",
                quoted(name)
            );
            Error::invalid(field, message)
        })
    }

    pub fn check(&self) -> Result<()> {
        let [queues, schedules] =
            ["queues", "schedules"].map(|it| format!("capabilities.alga.jobs.{it}"));
        check_names(&queues, self.queues.iter().map(|it| &it.name).collect())?;
        check_names(&schedules, self.schedules.iter().map(|it| &it.name).collect())?;
        for (at, queue) in self.queues.iter().enumerate() {
            for (name, given, most) in [
                ("maxAttempts", queue.max_attempts, limits::JOB_ATTEMPTS),
                ("timeoutSeconds", queue.timeout_seconds, limits::JOB_SECONDS),
                ("concurrency", queue.concurrency, limits::QUEUE_CONCURRENCY),
            ] {
                if !(1..=most).contains(&given) {
                    let field = format!("{queues}[{at}].{name}");
                    return Err(Error::invalid(
                        &field,
                        format!("{field} must be from 1 to {most}"),
                    ));
                }
            }
        }
        for (at, schedule) in self.schedules.iter().enumerate() {
            self.queue(&format!("{schedules}[{at}].queue"), &schedule.queue)?;
            schedule.check(&format!("{schedules}[{at}]"))?;
        }
        Ok(())
    }
}

fn check_names(list: &str, names: Vec<&String>) -> Result<()> {
    limits::check_count(list, names.len(), limits::QUEUES)?;
    for (at, name) in names.iter().enumerate() {
        let field = format!("{list}[{at}].name");
        check_slug(&field, name)?;
        if names[..at].contains(name) {
            return Err(Error::invalid(&field, format!("{field} {name:?} is declared twice")));
        }
    }
    Ok(())
}
