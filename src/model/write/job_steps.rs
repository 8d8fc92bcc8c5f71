//! What a transaction can do to an install's jobs. Each step names beforehand all records that it
//! reads, so it is loaded and planned like any write, and never conflicts with another.

use crate::model::jobs::records::{JobRecord, Names, Run, queue_key, schedule_key};
use crate::model::jobs::{Queue, Schedule};
use crate::model::{Millis, Writable};

#[derive(Debug)]
pub struct JobSteps {
    pub space: Writable,
    pub steps: Vec<JobStep>,
}

#[derive(Debug)]
pub enum JobStep {
    Enqueue {
        id: String,
        job: JobRecord,
        delay_ms: i64,
    },
    /// Refuses the transaction unless the run still owns its job.
    Finish(Run),
    Cancel(Names),
    /// Gives a job that has failed all of its attempts again, or makes one that waits due.
    Retry(Names),
    Dispatch(Dispatch),
    Tick(Tick),
    /// Forgets a schedule by its name, so that it makes up for no tick if it comes back.
    Unschedule(String),
    /// Spares all hosts looking at the install until then, unless its jobs have changed since `head`.
    Sleep {
        head: i64,
        until: Option<Millis>,
    },
    /// Moves a record's times back, as unit tests do to move the clock on.
    Backdate {
        key: String,
        millis: i64,
    },
}

/// One host's turn at one queue.
#[derive(Debug, Default)]
pub struct Dispatch {
    pub queue: Queue,
    pub ended: Vec<(Run, Ending)>,
    /// The tokens of the runs whose leases are to be renewed.
    pub renewed: Vec<i64>,
    /// Jobs to start, each if it is still at this revision, with a token for its run.
    pub claims: Vec<(String, u64, i64)>,
    /// Groups at a revision, each with when its first job is due, if it has one.
    pub resting: Vec<(String, u64, Option<Millis>)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Ending {
    Done,
    /// It is tried again after `pause_ms`, or after the usual pause, if it may be.
    Failed {
        error: String,
        pause_ms: Option<i64>,
        is_final: bool,
    },
    /// The host could not run it to its end, so the attempt does not count.
    GivenBack,
    /// Its lease has run out.
    Lapsed,
}

#[derive(Debug)]
pub struct Tick {
    pub schedule: Schedule,
    /// The revision of the schedule's record, and the job that it names, as they were read.
    pub revision: Option<u64>,
    pub last_job: Option<String>,
    pub new_id: String,
    /// An operator's run leaves the next tick as it is.
    pub by_hand: bool,
}

/// What a step gives.
#[derive(Clone, Debug, Default)]
pub struct JobAnswer {
    /// The job that was enqueued, or the one that stands for it.
    pub id: Option<String>,
    pub started: Vec<(Run, JobRecord)>,
    /// The tokens of the runs that could not be renewed.
    pub lost: Vec<i64>,
}

fn keys_of(Names { id, queue, alias, line }: &Names) -> Vec<String> {
    [Some(id.clone()), Some(queue_key(queue)), alias.clone(), line.clone()]
        .into_iter()
        .flatten()
        .collect()
}

impl JobStep {
    pub fn keys(&self) -> Vec<String> {
        match self {
            // A new id has no record to load.
            Self::Enqueue { job, .. } => {
                let running = job.key.as_ref().map(|_| queue_key(&job.queue));
                [job.alias(), running, job.line.clone()].into_iter().flatten().collect()
            }
            Self::Finish(Run { job, .. }) | Self::Cancel(job) | Self::Retry(job) => keys_of(job),
            Self::Dispatch(Dispatch { queue, ended, claims, resting, .. }) => {
                let ended = ended.iter().flat_map(|(run, _)| keys_of(&run.job));
                let others = claims.iter().map(|it| &it.0).chain(resting.iter().map(|it| &it.0));
                ended.chain(others.cloned()).chain([queue_key(&queue.name)]).collect()
            }
            Self::Tick(tick) => {
                tick.last_job.iter().cloned().chain([schedule_key(&tick.schedule.name)]).collect()
            }
            Self::Unschedule(name) => vec![schedule_key(name)],
            Self::Sleep { .. } => Vec::new(),
            Self::Backdate { key, .. } => vec![key.clone()],
        }
    }

    /// The bytes that the caller sent.
    pub fn size(&self) -> usize {
        if let Self::Enqueue { job, .. } = self { job.payload.0.len() } else { 0 }
    }
}
