//! Reading jobs and schedules.

use super::new_id;
use crate::backend::{Connection, IndexQuery};
use crate::model::index::{EntryRange, Selection};
use crate::model::jobs::Schedule;
use crate::model::jobs::records::{
    BY_FAILURE, BY_READY, JobRecord, PAST_JOBS, Run, ScheduleRecord, migrates_to, queue_key,
    schedule_key,
};
use crate::model::values::json::Raw;
use crate::model::write::job_plan::no_such_job;
use crate::model::write::job_steps::{JobStep, Tick};
use crate::model::write::transaction::Mode;
use crate::model::{Error, Millis, Readable, Record, Result};
use crate::model::{limits::DEFAULT_JOB_RECORDS, text::quoted};
use crate::storage::{Call, Permit, Storage, rates::Kind};
use serde::{Deserialize, Serialize, Serializer, de::DeserializeOwned};
use std::collections::HashMap;
use utoipa::ToSchema;
use uuid::Uuid;

/// Where a job is in its life. One that has succeeded is gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum JobState {
    /// For its time, its turn or its next attempt.
    Waiting,
    /// On some host.
    Running,
    /// It is kept for 30 days, and runs again only if an operator retries it.
    Failed,
}

/// A job that has not succeeded yet.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Job {
    /// Its id.
    pub job_id: String,
    /// Its queue's name.
    pub queue: String,
    /// Where it is in its life.
    pub state: JobState,
    /// How many runs it has had, with the one under way.
    pub attempts: u32,
    /// Why its last attempt failed.
    pub last_error: Option<String>,
    /// From when on its next or latest attempt may run.
    pub due_at: Millis,
    /// The key that it was enqueued with.
    pub key: Option<String>,
    /// The group that it was enqueued in.
    pub group: Option<String>,
    /// What its handler gets. In Rust it is JSON text.
    #[serde(serialize_with = "as_json")]
    #[schema(value_type = Value)]
    pub payload: String,
}

fn as_json<S: Serializer>(text: &str, out: S) -> Result<S::Ok, S::Error> {
    Raw(text.to_owned()).serialize(out)
}

/// A schedule of an install.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ScheduleState {
    /// Its name.
    pub name: String,
    /// Its five fields.
    pub cron: String,
    /// The zone in which those are read.
    pub time_zone: String,
    /// The queue that gets its jobs.
    pub queue: String,
    /// When it next enqueues one.
    pub next_at: Option<Millis>,
    /// The last job that it enqueued.
    pub last_job_id: Option<String>,
}

impl Job {
    fn new(job_id: String, job: JobRecord, runs: &[Run]) -> Self {
        let state = match job.failed_at {
            Some(_) => JobState::Failed,
            None if runs.iter().any(|it| it.job.id == job_id) => JobState::Running,
            None => JobState::Waiting,
        };
        let attempts = job.attempts + u32::from(state == JobState::Running);
        let JobRecord { queue, last_error, due, key, group, payload, .. } = job;
        Self {
            job_id,
            queue,
            state,
            attempts,
            last_error,
            due_at: Millis(due),
            key,
            group,
            payload: payload.0,
        }
    }
}

fn value_of<T: DeserializeOwned>(record: &Record) -> Option<T> {
    serde_json::from_str(record.value.as_deref()?).ok()
}

/// The records of an install's queues and schedules.
pub(super) struct Books(HashMap<String, Option<Record>>);

impl Books {
    pub async fn read(reader: &mut Connection, permit: &Permit, space: &Readable) -> Result<Self> {
        let jobs = &permit.install.jobs;
        let keys = jobs.queues.iter().map(|it| queue_key(&it.name));
        let keys =
            Vec::from_iter(keys.chain(jobs.schedules.iter().map(|it| schedule_key(&it.name))));
        let keys = Vec::from_iter(keys.iter().map(String::as_str));
        Ok(Self(reader.records(space.store.tenant, space.scope, &keys).await?))
    }

    fn record(&self, key: &str) -> Option<&Record> {
        self.0.get(key)?.as_ref()
    }

    pub fn runs(&self, queue: &str) -> Vec<Run> {
        self.record(&queue_key(queue)).and_then(value_of).unwrap_or_default()
    }

    /// The step for a schedule's next tick, and the time up to which ticks have been dealt with, unless
    /// the schedule is new or has been edited.
    pub fn tick(&self, schedule: &Schedule, by_hand: bool) -> (Tick, Option<Millis>) {
        let record = self.record(&schedule_key(&schedule.name));
        let (revision, state) =
            (record.map(|it| it.receipt.revision), record.and_then(value_of::<ScheduleRecord>));
        let since =
            state.as_ref().filter(|it| it.timing == schedule.timing()).map(|it| Millis(it.at));
        let last_job = state.and_then(|it| it.job);
        (Tick { schedule: schedule.clone(), revision, last_job, new_id: new_id(), by_hand }, since)
    }
}

/// A query for the first records of one of the namespace's indexes, with their metadata.
pub(super) fn first_in(
    space: &Readable,
    index: &str,
    leading: Option<&str>,
    limit: usize,
) -> Result<IndexQuery> {
    let index =
        space.indexes.iter().find(|it| it.declared.name == index).ok_or_else(Error::outdated)?;
    let equals = Vec::from_iter(leading.map(|it| serde_json::json!(it).to_string()));
    let EntryRange { from, until } =
        Selection { equals: &equals, from: None, to: None, prefix: None }.range(&index.declared)?;
    let (after, before) = ((from, String::new()), (until, String::new()));
    Ok(IndexQuery {
        index: index.id,
        after,
        before,
        reverse: false,
        values: false,
        metadata: true,
        limit: limit as u64,
    })
}

impl Permit {
    pub(super) async fn job_record(&self, space: &Readable, id: &str) -> Result<JobRecord> {
        id.parse::<Uuid>().map_err(|_| no_such_job(id))?;
        let mut reader = self.database().reader_for(space.store.tenant).await?;
        let found = reader.records(space.store.tenant, space.scope, &[id]).await?.remove(id);
        found.flatten().as_ref().and_then(value_of).ok_or_else(|| no_such_job(id))
    }

    async fn books(&self, space: &Readable) -> Result<Books> {
        Books::read(&mut self.database().reader_for(space.store.tenant).await?, self, space).await
    }
}

impl Storage {
    /// A job that waits, runs or has failed. Any other is `NotFound`.
    pub async fn job(&self, id: &str) -> Result<Job> {
        self.run(Call::new("getJob", Kind::Read, &[id]), |permit| async move {
            let (space, _) = permit.jobs(Kind::Read)?.ok_or_else(|| no_such_job(id))?;
            // In this order, a job that ends meanwhile is never said to wait.
            let (books, job) = (permit.books(&space).await?, permit.job_record(&space, id).await?);
            let runs = books.runs(&job.queue);
            Ok(Job::new(id.to_owned(), job, &runs))
        })
        .await
    }

    /// The first jobs after an id, oldest first.
    pub(crate) async fn jobs(
        &self,
        state: Option<JobState>,
        mut after: String,
        limit: usize,
    ) -> Result<Vec<Job>> {
        let permit = self.permit().await?;
        let Some((space, _)) = permit.jobs(Kind::Read)? else { return Ok(Vec::new()) };
        let books = permit.books(&space).await?;
        let runs =
            Vec::from_iter(permit.install.jobs.queues.iter().flat_map(|it| books.runs(&it.name)));
        let (mut reader, mut jobs) =
            (permit.database().reader_for(space.store.tenant).await?, Vec::new());
        let mut few: Option<Vec<String>> = match state {
            Some(JobState::Running) => Some(runs.iter().map(|it| it.job.id.clone()).collect()),
            Some(JobState::Failed) => {
                let failed = reader
                    .query(
                        &space,
                        &first_in(&space, BY_FAILURE, None, DEFAULT_JOB_RECORDS as usize)?,
                    )
                    .await?;
                Some(failed.records.into_iter().map(|(_, it)| it.key).collect())
            }
            _ => None,
        };
        few.iter_mut().for_each(|ids| ids.sort_unstable());
        while jobs.len() < limit && *after < *PAST_JOBS {
            let mut page = match &few {
                Some(ids) => {
                    let ids = Vec::from_iter(
                        ids.iter().filter(|it| **it > after).take(limit).map(String::as_str),
                    );
                    let found = reader.records(space.store.tenant, space.scope, &ids).await?;
                    found.into_values().flatten().collect()
                }
                None => reader.scan(&space, &after).await?,
            };
            page.sort_unstable_by(|a, b| a.key.cmp(&b.key));
            after = page.last().map_or(PAST_JOBS.into(), |it| it.key.clone());
            let page =
                page.iter().filter_map(|it| Some(Job::new(it.key.clone(), value_of(it)?, &runs)));
            jobs.extend(page.filter(|job| state.is_none_or(|it| it == job.state)));
        }
        jobs.truncate(limit);
        Ok(jobs)
    }

    /// `Failed` if the queue holds a job that has, other than an earlier version's migration; `Waiting` if any waits; else `None`.
    pub(crate) async fn state_of_queue(&self, queue: &str) -> Result<Option<JobState>> {
        let permit = self.permit().await?;
        let Some((space, _)) = permit.jobs(Kind::Read)? else { return Ok(None) };
        // In this order, a job that fails meanwhile is not missed.
        let in_line = first_in(&space, BY_READY, Some(queue), 1)?;
        let waiting =
            permit.database().reader_for(space.store.tenant).await?.query(&space, &in_line).await?;
        let mut after = String::new();
        while let page @ [.., last] = &self.jobs(Some(JobState::Failed), after, 1000).await?[..] {
            let is_current = |it: &Job| {
                migrates_to(&it.payload).is_none_or(|to| to == permit.install.row.version)
            };
            if page.iter().any(|it| it.queue == queue && is_current(it)) {
                return Ok(Some(JobState::Failed));
            }
            after = last.job_id.clone();
        }
        Ok(waiting.records.first().map(|_| JobState::Waiting))
    }

    pub(crate) async fn schedules(&self) -> Result<Vec<ScheduleState>> {
        let permit = self.permit().await?;
        let Some((space, _)) = permit.jobs(Kind::Read)? else { return Ok(Vec::new()) };
        let (books, now) =
            (permit.books(&space).await?, permit.database().reader().await?.now().await?);
        let state = |schedule: &Schedule| {
            let (
                Tick { schedule: Schedule { name, cron, time_zone, queue, .. }, last_job, .. },
                since,
            ) = books.tick(schedule, false);
            let next_at = schedule.due_after(since.unwrap_or(now), space.scope);
            ScheduleState { name, cron, time_zone, queue, next_at, last_job_id: last_job }
        };
        Ok(permit.install.jobs.schedules.iter().map(state).collect())
    }

    /// Enqueues a schedule's job now, and gives its id, or that of its last one if that is unfinished.
    pub(crate) async fn run_schedule(&self, name: &str) -> Result<String> {
        self.run_fenced(Call::new("runSchedule", Kind::Write, &[name]), |permit| async move {
            let schedule = permit.install.jobs.schedules.iter().find(|it| it.name == name);
            let (schedule, (space, _)) =
                schedule.zip(permit.jobs(Kind::Write)?).ok_or_else(|| {
                    Error::not_found(format!("the install has no schedule {}", quoted(name)))
                })?;
            let (tick, _) = permit.books(&space).await?.tick(schedule, true);
            let mut answers =
                self.submit_jobs(&permit, vec![JobStep::Tick(tick)], Mode::Import).await?;
            self.announce_jobs(&permit);
            answers.pop().and_then(|it| it.id).ok_or_else(Error::outdated)
        })
        .await
    }

    /// Makes all that the tenant's records and this install's jobs wait for come sooner.
    pub(crate) async fn backdate(&self, millis: i64) -> Result<()> {
        let permit = self.permit().await?;
        let mut locked = permit.database().lock(permit.install.row.store.tenant).await?;
        locked.backdate_expiries(millis).await?;
        locked.commit().await?;
        let (Some((space, _)), mut after) = (permit.jobs(Kind::Write)?, String::new()) else {
            return Ok(());
        };
        loop {
            let page = permit.database().reader().await?.scan(&space, &after).await?;
            let Some(last) = page.last() else { return Ok(()) };
            after = last.key.clone();
            let steps = page.into_iter().map(|it| JobStep::Backdate { key: it.key, millis });
            self.submit_jobs(&permit, steps.collect(), Mode::Import).await?;
        }
    }
}
