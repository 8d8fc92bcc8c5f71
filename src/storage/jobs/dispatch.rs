//! One host's turn at an install's jobs. It reads what is due, and then settles the runs that have
//! ended, renews the others and claims more, in one transaction.

use super::inspect::{Books, first_in};
use crate::backend::{Connection, random_id};
use crate::model::jobs::records::{BY_PLACE, BY_READY, Due, JobRecord, PAST_JOBS, Run};
use crate::model::jobs::{ATTEMPT_HEADER, ID_HEADER, Queue, RUN_PATH};
use crate::model::write::job_steps::{Dispatch, Ending, JobStep};
use crate::model::write::transaction::Mode;
use crate::model::{Millis, Readable, Record, Result, text::clipped};
use crate::storage::{Permit, Storage, rates::Kind};
use bytes::Bytes;
use http::header::{CONTENT_TYPE, RETRY_AFTER};
use std::time::Duration;
use tokio::sync::SemaphorePermit;

/// What a host has to tell of its runs.
#[derive(Default)]
pub struct Progress {
    pub ended: Vec<(Run, Ending)>,
    /// Those that go on, if their leases are due to be renewed.
    pub renewed: Vec<Run>,
    /// Whether it has others, which will soon bring it back.
    pub is_busy: bool,
    /// In a unit test, jobs need no component, and schedules are due exactly at their ticks.
    pub is_test: bool,
}

/// What came of a turn.
#[derive(Default)]
pub struct Turn {
    pub started: Vec<(Run, JobRecord)>,
    /// The tokens of the runs that the host must stop.
    pub lost: Vec<i64>,
    /// When there will be more to do, unless a run ends or a job is enqueued sooner.
    pub next: Option<Duration>,
    /// Whether a job could have started, had there been a slot.
    pub lacks_slots: bool,
    /// Whether it has moved groups out of the way that had nothing due.
    pub has_tidied: bool,
    /// How long the first job that is due and not started has waited.
    pub backlog_age: Duration,
}

/// What has been read, and is to be done.
struct Survey<'a> {
    space: &'a Readable,
    now: Millis,
    steps: Vec<JobStep>,
    wake_at: Option<Millis>,
    oldest: Millis,
    lacks_slots: bool,
    /// Whether the steps will make something due that the reads could not see.
    needs_another: bool,
}

fn due(record: &Record) -> Millis {
    Due::read(record.metadata.as_deref())
}

impl Survey<'_> {
    fn wake_by(&mut self, time: Millis) {
        self.wake_at = Some(time.min(self.wake_at.unwrap_or(time)));
    }

    async fn first(
        &self,
        reader: &mut Connection,
        index: &str,
        leading: &str,
        limit: usize,
    ) -> Result<Vec<Record>> {
        let found =
            reader.query(self.space, &first_in(self.space, index, Some(leading), limit)?).await?;
        Ok(found.records.into_iter().map(|(_, record)| record).collect())
    }

    async fn queue(
        &mut self,
        reader: &mut Connection,
        runs: &[Run],
        turn: &mut Dispatch,
        take_slot: &mut impl FnMut() -> bool,
    ) -> Result<()> {
        let concurrency = turn.queue.concurrency as usize;
        let mut room = concurrency;
        for run in runs {
            if turn.ended.iter().any(|(it, _)| it.token == run.token) {
                continue;
            } else if run.until <= self.now.0 && !turn.renewed.contains(&run.token) {
                turn.ended.push((run.clone(), Ending::Lapsed));
            } else {
                room = room.saturating_sub(1);
                self.wake_by(Millis(run.until));
            }
        }
        let is_running = |key: &String| {
            runs.iter().any(|it| it.job.id == *key || it.job.line.as_ref() == Some(key))
        };
        let line =
            self.first(reader, BY_READY, &turn.queue.name, runs.len() + concurrency + 1).await?;
        for record in line.into_iter().filter(|it| !is_running(&it.key)) {
            if due(&record) > self.now {
                self.wake_by(due(&record));
                break;
            } else if room == 0 || self.lacks_slots {
                self.oldest = self.oldest.min(due(&record));
                break;
            }
            let job = match *record.key < *PAST_JOBS {
                true => Some(record.clone()),
                false => self.first(reader, BY_PLACE, &record.key, 1).await?.pop(),
            };
            match job {
                Some(job) if due(&job) <= self.now => {
                    if take_slot() {
                        turn.claims.push((job.key, job.receipt.revision, random_id()));
                        room -= 1;
                    } else {
                        (self.lacks_slots, self.oldest) = (true, self.oldest.min(due(&job)));
                    }
                }
                first => turn.resting.push((
                    record.key,
                    record.receipt.revision,
                    first.as_ref().map(due),
                )),
            }
        }
        Ok(())
    }
}

impl Storage {
    /// `take_slot` is asked once for each job that could start. `reading` is held until the reads end.
    pub(crate) async fn dispatch(
        &self,
        progress: &Progress,
        reading: Option<SemaphorePermit<'_>>,
        mut take_slot: impl FnMut() -> bool,
    ) -> Result<Turn> {
        let permit = self.permit().await?;
        let (jobs, Some((space, _))) = (&permit.install.jobs, permit.jobs(Kind::Write)?) else {
            return Ok(Turn::default());
        };
        let runs_jobs = permit.install.check_active().is_ok()
            && (progress.is_test || permit.install.row.component.is_some());
        let mut reader = permit.database().reader_for(space.store.tenant).await?;
        let (head, now) = reader.jobs_head(&space).await?;
        let books = Books::read(&mut reader, &permit, &space).await?;
        let mut survey = Survey {
            space: &space,
            now,
            steps: Vec::new(),
            wake_at: None,
            oldest: now,
            lacks_slots: false,
            needs_another: false,
        };

        for schedule in jobs.schedules.iter().filter(|_| runs_jobs) {
            let (tick, since) = books.tick(schedule, false);
            match since
                .map(|it| schedule.due_after(it, if progress.is_test { 0 } else { space.scope }))
            {
                Some(Some(due)) if due > now => survey.wake_by(due),
                Some(None) => {}
                _ => survey.steps.push(JobStep::Tick(tick)),
            }
        }
        survey.needs_another = !survey.steps.is_empty();
        let mut queues = jobs.queues.clone();
        // Where slots are short, no queue is always the last to ask.
        queues.rotate_left(random_id() as usize % jobs.queues.len().max(1));
        for run in progress.ended.iter().map(|(run, _)| run).chain(&progress.renewed) {
            if queues.iter().all(|it| it.name != run.job.queue) {
                queues.push(Queue { name: run.job.queue.clone(), ..Queue::default() });
            }
        }
        for queue in queues {
            let is_its = |run: &Run| run.job.queue == queue.name;
            let ended = progress.ended.iter().filter(|(run, _)| is_its(run)).cloned().collect();
            let renewed =
                progress.renewed.iter().filter(|run| is_its(run)).map(|it| it.token).collect();
            let mut turn = Dispatch { queue, ended, renewed, ..Dispatch::default() };
            if runs_jobs && jobs.queues.contains(&turn.queue) {
                survey
                    .queue(&mut reader, &books.runs(&turn.queue.name), &mut turn, &mut take_slot)
                    .await?;
            }
            let comes_back =
                |(run, ending): &(Run, Ending)| *ending != Ending::Done || run.job.line.is_some();
            survey.needs_another |= !turn.resting.is_empty() || turn.ended.iter().any(comes_back);
            if turn.ended.len() + turn.renewed.len() + turn.claims.len() + turn.resting.len() > 0 {
                survey.steps.push(JobStep::Dispatch(turn));
            }
        }
        drop((reader, reading));
        self.conclude(&permit, survey, head, progress).await
    }

    async fn conclude(
        &self,
        permit: &Permit,
        survey: Survey<'_>,
        head: i64,
        progress: &Progress,
    ) -> Result<Turn> {
        let Survey { now, mut steps, wake_at, oldest, lacks_slots, needs_another, .. } = survey;
        let only_renews = |step: &JobStep| matches!(step, JobStep::Dispatch(it) if it.ended.len() + it.claims.len() + it.resting.len() == 0);
        let is_idle = steps.iter().all(only_renews);
        if is_idle && !lacks_slots && !progress.is_busy {
            steps.push(JobStep::Sleep { head, until: wake_at });
        }
        let after = |time: Millis, earlier: Millis| {
            Duration::from_millis((time.0 - earlier.0).max(0) as u64)
        };
        let has_tidied =
            steps.iter().any(|it| matches!(it, JobStep::Dispatch(it) if !it.resting.is_empty()));
        let mut turn =
            Turn { lacks_slots, has_tidied, backlog_age: after(now, oldest), ..Turn::default() };
        if !steps.is_empty() {
            for answer in self.submit_jobs(permit, steps, Mode::Import).await? {
                turn.started.extend(answer.started);
                turn.lost.extend(answer.lost);
            }
        }
        turn.next =
            match needs_another || (!is_idle && turn.started.is_empty() && !progress.is_busy) {
                true => Some(Duration::ZERO),
                false => wake_at.map(|time| after(time, now)),
            };
        Ok(turn)
    }
}

/// The request that a run makes of the guest.
pub fn request_for(run: &Run, job: JobRecord) -> http::Request<Bytes> {
    let request = http::Request::post(format!("{RUN_PATH}{}", job.queue))
        .header(CONTENT_TYPE, "application/json")
        .header(ID_HEADER, &run.job.id)
        .header(ATTEMPT_HEADER, job.attempts.saturating_add(1));
    request.body(job.payload.0.into()).unwrap_or_default()
}

/// What a guest's answer means for its job. A failure quotes the body, if it may.
pub fn ending_of(response: &http::Response<Bytes>, quotes_body: bool) -> Ending {
    if response.status().is_success() {
        return Ending::Done;
    }
    let header = |name: &str| Some(response.headers().get(name)?.to_str().ok()?.trim());
    let pause_ms = header(RETRY_AFTER.as_str()).and_then(|text| match text.parse::<u64>() {
        Ok(seconds) => Some(i64::try_from(seconds.saturating_mul(1000)).unwrap_or(i64::MAX)),
        Err(_) => {
            let time = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?;
            Some(time.as_millisecond() - jiff::Timestamp::now().as_millisecond())
        }
    });
    let mut error = format!("the extension answered {}", response.status().as_u16());
    if quotes_body && !response.body().is_empty() {
        let start = &response.body()[..response.body().len().min(2000)];
        error += &format!(": {}", clipped(&String::from_utf8_lossy(start), 500));
    }
    Ending::Failed {
        error,
        pause_ms,
        is_final: header("x-alga-retry").is_some_and(|it| it.eq_ignore_ascii_case("no")),
    }
}
