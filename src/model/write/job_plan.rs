//! The rules of jobs: turns a transaction's [`JobStep`]s into changes of the records that hold them.

use super::job_steps::{Dispatch, Ending, JobAnswer, JobStep, JobSteps, Tick};
use super::ledger::Ledger;
use super::transaction::{Action, Mutation};
use crate::model::jobs::Queue;
use crate::model::jobs::records::{
    Due, GroupRecord, JobRecord, Names, Run, ScheduleRecord, queue_key, schedule_key,
};
use crate::model::limits::{JOB_DELAY_MS, KEEP_FAILED_JOBS_MS};
use crate::model::values::json::{Raw, to_text};
use crate::model::{Content, Error, ErrorCode, Guard, Key, Metadata, Millis, Result, ScopeId};
use serde::{Serialize, de::DeserializeOwned};
use std::collections::BTreeMap;

/// A host that has not renewed a run for this long is taken for dead.
pub const LEASE_MS: i64 = 10_000;
const FIRST_PAUSE_MS: i64 = 1000;
const LONGEST_PAUSE_MS: i64 = 3_600_000;
/// The journal's name for a change that only keeps the books. The audit trail leaves those out.
pub const BOOKKEEPING: &str = "bookkeeping";
/// The place of a mutation that is not in the caller's list.
pub const UNLISTED: usize = usize::MAX;

/// What some steps come to.
#[derive(Default)]
pub struct Expanded {
    pub mutations: Vec<Mutation>,
    pub answers: Vec<JobAnswer>,
    /// What the namespace's `wake_at` is to be afterwards.
    pub wake_at: Option<Option<Millis>>,
}

pub fn no_such_job(id: &str) -> Error {
    let id = crate::model::text::quoted(id);
    Error::not_found(format!("there is no job {id}; it may have ended or been cancelled"))
}

pub fn expand(ledger: &Ledger, JobSteps { space, steps }: &JobSteps) -> Result<Expanded> {
    let (changes, mut expanded) = changes(ledger, space.scope, steps)?;
    for (key, action) in changes {
        let (space, key) = (space.clone(), Key::new(key)?);
        expanded.mutations.push(Mutation {
            index: UNLISTED,
            space,
            key,
            guard: Guard::default(),
            action,
        });
    }
    Ok(expanded)
}

/// What becomes of each record that the steps change, and all else that they come to.
pub fn changes(
    ledger: &Ledger,
    scope: ScopeId,
    steps: &[JobStep],
) -> Result<(BTreeMap<String, Action>, Expanded)> {
    let mut records = Records { ledger, scope, now: ledger.now.0, changes: BTreeMap::new() };
    let mut expanded = Expanded::default();
    for step in steps {
        let mut answer = JobAnswer::default();
        match step {
            JobStep::Enqueue { id, job, delay_ms } => {
                answer.id = Some(records.enqueue(id, job.clone(), *delay_ms))
            }
            JobStep::Finish(run) => records.finish(run)?,
            JobStep::Cancel(job) => records.cancel(job)?,
            JobStep::Retry(job) => records.retry(job)?,
            JobStep::Dispatch(dispatch) => answer = records.dispatch(dispatch),
            JobStep::Tick(tick) => answer.id = records.tick(tick),
            JobStep::Unschedule(name) => records.remove(&schedule_key(name), BOOKKEEPING),
            JobStep::Sleep { head, until } => {
                let is_current = ledger.scopes.get(&scope).is_some_and(|it| it.head == *head);
                expanded.wake_at = is_current.then_some(*until);
            }
            JobStep::Backdate { key, millis } => records.backdate(key, *millis),
        }
        expanded.answers.push(answer);
    }
    Ok((records.changes, expanded))
}

/// The namespace's records, with the changes that earlier steps have made.
struct Records<'a> {
    ledger: &'a Ledger,
    scope: ScopeId,
    now: i64,
    changes: BTreeMap<String, Action>,
}

impl Records<'_> {
    fn content(&self, key: &str) -> Option<&Content> {
        match self.changes.get(key) {
            Some(Action::Own { content, .. }) => content.as_ref(),
            _ => self.ledger.slot(self.scope, key).record.as_ref()?.content.as_ref(),
        }
    }

    fn get<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        serde_json::from_str(&self.content(key)?.value).ok()
    }

    fn is_at(&self, key: &str, revision: Option<u64>) -> bool {
        !self.changes.contains_key(key) && self.ledger.slot(self.scope, key).revision() == revision
    }

    fn write(
        &mut self,
        key: &str,
        value: &impl Serialize,
        due: Option<i64>,
        ttl_ms: Option<i64>,
        name: &'static str,
    ) {
        let due = due.and_then(|due| serde_json::to_string(&Due { due }).ok());
        let metadata = Metadata::parse("metadata", due.as_deref()).unwrap_or_default();
        let content = Some(Content { value: to_text(value), metadata });
        self.changes.insert(key.into(), Action::Own { content, ttl_ms, name });
    }

    fn note(&mut self, key: &str, value: &impl Serialize, due: Option<i64>) {
        self.write(key, value, due, None, BOOKKEEPING);
    }

    fn remove(&mut self, key: &str, name: &'static str) {
        self.changes.insert(key.into(), Action::Own { content: None, ttl_ms: None, name });
    }

    fn runs(&self, queue: &str) -> Vec<Run> {
        self.get(&queue_key(queue)).unwrap_or_default()
    }

    fn set_runs(&mut self, queue: &str, runs: &[Run]) {
        match runs {
            [] => self.remove(&queue_key(queue), BOOKKEEPING),
            _ => self.note(&queue_key(queue), &runs, None),
        }
    }

    fn is_running(&self, job: &str, queue: &str) -> bool {
        self.runs(queue).iter().any(|run| run.job.id == job)
    }

    /// Stores a job that is to run at `due`. One that is new to its group goes to the end of that.
    fn line_up(&mut self, id: &str, mut job: JobRecord, due: i64, name: &'static str) {
        if let Some(line) = &job.line {
            let empty = GroupRecord { queue: job.queue.clone(), ready: due, last: 0 };
            let mut group = self.get(line).unwrap_or(empty);
            group.last += i64::from(job.place.is_none());
            (group.ready, job.place) = (group.ready.min(due), job.place.or(Some(group.last)));
            self.note(line, &group, Some(group.ready));
        }
        (job.due, job.ready, job.failed_at) = (due, job.line.is_none().then_some(due), None);
        self.write(id, &job, Some(due), None, name);
    }

    fn set_group_ready(&mut self, line: &str, ready: i64) {
        if let Some(group) = self.get::<GroupRecord>(line) {
            self.note(line, &GroupRecord { ready, ..group }, Some(ready));
        }
    }

    /// The key of a job among `runs` is free.
    fn take_free_alias(&mut self, Names { id, alias, .. }: &Names, runs: &[Run]) {
        let is_free = |holder: String| runs.iter().any(|it| it.job.id == holder);
        if let Some(alias) = alias.as_ref().filter(|it| self.get(it).is_none_or(is_free)) {
            self.note(alias, id, None);
        }
    }

    fn free_alias(&mut self, Names { id, alias, .. }: &Names) {
        if let Some(alias) = alias.as_ref().filter(|it| self.get(it).as_ref() == Some(id)) {
            self.remove(alias, BOOKKEEPING);
        }
    }

    fn enqueue(&mut self, id: &str, job: JobRecord, delay_ms: i64) -> String {
        if let Some(alias) = job.alias() {
            match self.get::<String>(&alias) {
                Some(waiting) if !self.is_running(&waiting, &job.queue) => return waiting,
                _ => self.note(&alias, &id, None),
            }
        }
        self.line_up(id, job, self.now + delay_ms, "job.enqueue");
        id.to_owned()
    }

    /// The run stays in its queue's list until its handler has returned.
    fn finish(&mut self, run: &Run) -> Result<()> {
        let is_listed = self.runs(&run.job.queue).iter().any(|it| it.token == run.token);
        if !is_listed || self.content(&run.job.id).is_none() {
            let message = "nothing was written: this run no longer owns its job, which has been \
                           finished, cancelled or taken over";
            return Err(Error::new(ErrorCode::RevisionMismatch, message).with("reason", "job"));
        }
        self.remove(&run.job.id, "job.finish");
        self.free_alias(&run.job);
        Ok(())
    }

    fn cancel(&mut self, job: &Names) -> Result<()> {
        self.content(&job.id).ok_or_else(|| no_such_job(&job.id))?;
        self.remove(&job.id, "job.cancel");
        self.free_alias(job);
        job.line.iter().for_each(|line| self.set_group_ready(line, self.now));
        let mut runs = self.runs(&job.queue);
        if let Some(run) = runs.iter_mut().find(|it| it.job.id == job.id) {
            run.cancelled = true;
            self.set_runs(&job.queue, &runs);
        }
        Ok(())
    }

    fn retry(&mut self, names: &Names) -> Result<()> {
        let mut job: JobRecord = self.get(&names.id).ok_or_else(|| no_such_job(&names.id))?;
        if self.is_running(&names.id, &names.queue) {
            return Err(Error::invalid("jobId", format!("job {} is running", names.id)));
        }
        if job.failed_at.is_some() {
            job.attempts = 0;
        }
        self.take_free_alias(names, &self.runs(&names.queue));
        self.line_up(&names.id, job, self.now, "job.retry");
        Ok(())
    }

    fn dispatch(
        &mut self,
        Dispatch { queue, ended, renewed, claims, resting }: &Dispatch,
    ) -> JobAnswer {
        let (mut runs, mut answer, now) = (self.runs(&queue.name), JobAnswer::default(), self.now);
        let mut has_changed = !renewed.is_empty();
        for (run, ending) in ended {
            let is_it = |it: &mut Run| {
                it.token == run.token && (*ending != Ending::Lapsed || it.until <= now)
            };
            if runs.extract_if(.., is_it).next().is_some() {
                self.settle(queue, &run.job, ending, &runs);
                self.release_group(run);
                has_changed = true;
            }
        }
        for token in renewed {
            match runs.iter_mut().find(|it| it.token == *token && !it.cancelled) {
                Some(run) => run.until = now + LEASE_MS,
                None => answer.lost.push(*token),
            }
        }
        for (id, revision, token) in claims {
            let job = self.get::<JobRecord>(id).filter(|_| self.is_at(id, Some(*revision)));
            let Some(job) = job.filter(|_| runs.len() < queue.concurrency as usize) else {
                continue;
            };
            if runs
                .iter()
                .all(|it| it.job.id != *id && (job.line.is_none() || it.job.line != job.line))
            {
                let run = Run {
                    job: job.names(id),
                    place: job.place,
                    token: *token,
                    until: now + LEASE_MS,
                    cancelled: false,
                };
                runs.push(run.clone());
                answer.started.push((run, job));
            }
        }
        for (line, revision, due) in resting {
            match due {
                _ if !self.is_at(line, Some(*revision)) => {}
                // Were it made anew, the end of that run would take it for the old one.
                _ if runs.iter().any(|it| it.job.line.as_ref() == Some(line)) => {}
                Some(due) => self.set_group_ready(line, due.0),
                None => self.remove(line, BOOKKEEPING),
            }
        }
        if has_changed || !answer.started.is_empty() {
            self.set_runs(&queue.name, &runs);
        }
        answer
    }

    /// A group whose last job has left it ends. Any other goes to the back of the line, so that one with a backlog lets the others have their turns.
    fn release_group(&mut self, run: &Run) {
        let Some(line) = &run.job.line else { return };
        let was_last = self.get::<GroupRecord>(line).is_some_and(|it| Some(it.last) == run.place);
        match was_last && self.get::<JobRecord>(&run.job.id).is_none_or(|it| it.place.is_none()) {
            true => self.remove(line, BOOKKEEPING),
            false => self.set_group_ready(line, self.now),
        }
    }

    fn settle(&mut self, queue: &Queue, names: &Names, ending: &Ending, runs: &[Run]) {
        let Some(mut job) = self.get::<JobRecord>(&names.id) else { return };
        let (error, pause_ms, is_final) = match ending {
            Ending::GivenBack => return self.take_free_alias(names, runs),
            Ending::Done => {
                self.free_alias(names);
                return self.remove(&names.id, "job.finish");
            }
            Ending::Lapsed => ("its host stopped answering", Some(0), false),
            Ending::Failed { error, pause_ms, is_final } => (&**error, *pause_ms, *is_final),
        };
        let usual = LONGEST_PAUSE_MS.min(FIRST_PAUSE_MS << job.attempts.min(20));
        (job.attempts, job.last_error) = (job.attempts.saturating_add(1), Some(error.to_owned()));
        if !is_final && job.attempts < queue.max_attempts {
            let due = self.now + pause_ms.unwrap_or(usual).clamp(0, JOB_DELAY_MS);
            self.take_free_alias(names, runs);
            return self.line_up(&names.id, job, due, "job.attempt");
        }
        (job.ready, job.place, job.failed_at) = (None, None, Some(self.now));
        self.write(&names.id, &job, None, Some(KEEP_FAILED_JOBS_MS), "job.fail");
        self.free_alias(names);
    }

    /// Gives the job that stands for the tick. There is none if another host was first, or if the
    /// schedule is new or has been edited, since then it counts from now.
    fn tick(
        &mut self,
        Tick { schedule, revision, last_job, new_id, by_hand }: &Tick,
    ) -> Option<String> {
        let (key, timing) = (schedule_key(&schedule.name), schedule.timing());
        if !self.is_at(&key, *revision) {
            return None;
        }
        let since =
            self.get::<ScheduleRecord>(&key).filter(|it| it.timing == timing).map(|it| it.at);
        // One in a queue that the schedule has left may never run.
        let is_unfinished = |id: &String| {
            let job = self.get::<JobRecord>(id);
            job.is_some_and(|it| it.failed_at.is_none() && it.queue == schedule.queue)
        };
        let mut job = last_job.clone().filter(is_unfinished);
        if job.is_none() && (*by_hand || since.is_some()) {
            let new = JobRecord::new(&schedule.queue, schedule.payload.0.clone(), None, None);
            job = Some(self.enqueue(new_id, new, 0));
        }
        let at = since.filter(|_| *by_hand).unwrap_or(self.now);
        self.note(&key, &ScheduleRecord { timing, at, job: job.clone() }, None);
        job
    }

    fn backdate(&mut self, key: &str, millis: i64) {
        let fields = self.get::<BTreeMap<String, Raw>>(key);
        let Some(mut fields) = fields.filter(|it| !it.contains_key("failedAt")) else { return };
        let mut due = None;
        for name in ["at", "ready", "due"] {
            if let Some(Raw(time)) = fields.get_mut(name) {
                *time = due.insert(time.parse::<i64>().unwrap_or(0) - millis).to_string();
            }
        }
        self.note(key, &fields, due);
    }
}
