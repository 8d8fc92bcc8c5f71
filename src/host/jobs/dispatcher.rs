//! Runs one install's jobs on this host, for as long as it has any to run.

use super::{Active, JOBS_TARGET, LOOKAHEAD, Runner};
use crate::host::Host;
use crate::installs::Served;
use crate::model::jobs::records::{JobRecord, Run};
use crate::model::write::{job_plan::LEASE_MS, job_steps::Ending};
use crate::model::{Actor, ActorKind, ErrorCode, Result, StoreRef, text::clipped};
use crate::runtime::{Invocation, Lease, Trigger};
use crate::storage::Reach;
use crate::storage::jobs::{Progress, Turn, ending_of, request_for};
use futures_util::FutureExt;
use std::{
    collections::HashMap, future::pending, panic::AssertUnwindSafe, sync::Arc, time::Duration,
};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::Instrument;

const RENEW_AFTER: Duration = Duration::from_millis(LEASE_MS as u64 / 4);
/// A run that has not been renewed is stopped a little before another host may start its job.
const OWNED_FOR: Duration = Duration::from_millis(LEASE_MS as u64 * 9 / 10);
/// A host that could not run a job leaves the install's jobs to other hosts for this long.
const UNABLE_FOR: Duration = Duration::from_secs(5);
const AFTER_FAILURE: Duration = Duration::from_millis(250);
/// Turns that achieve nothing follow each other at once no more often than this.
const IDLE_TURNS: u32 = 8;

struct Running {
    run: Run,
    /// It is stopped then.
    deadline: watch::Sender<Instant>,
    component: Option<String>,
}

struct Dispatcher {
    runner: Arc<Runner>,
    store: StoreRef,
    /// By token.
    running: HashMap<i64, Running>,
    /// Each gives its token, and how it ended, or nothing if this host could not run it.
    tasks: JoinSet<(i64, Option<Ending>)>,
    ended: Vec<(Run, Ending)>,
    renewed_at: Instant,
    unable_until: Instant,
    /// A slot that it has waited for.
    slot: Option<Lease>,
}

pub(super) async fn run(runner: Arc<Runner>, store: StoreRef, active: Arc<Active>) {
    let (now, (running, tasks, ended, slot)) = (Instant::now(), Default::default());
    let mut it = Dispatcher {
        runner: runner.clone(),
        store,
        running,
        tasks,
        ended,
        renewed_at: now,
        unable_until: now,
        slot,
    };
    let mut idle_turns = 0;
    loop {
        let (next, lacks_slots) = match it.take_turn().await {
            Ok((turn, has_started)) => {
                *active.backlog_age.lock() = turn.backlog_age;
                idle_turns = if has_started || turn.has_tidied || turn.next != Some(Duration::ZERO)
                {
                    0
                } else {
                    idle_turns + 1
                };
                (
                    if idle_turns > IDLE_TURNS { Some(AFTER_FAILURE) } else { turn.next },
                    turn.lacks_slots,
                )
            }
            Err(error) if error.code() == ErrorCode::InternalError => {
                runner.host.installs().handle(it.store.install).invalidate();
                if !error.is_outdated()
                    && runner.host.services().log_budget.admits_line(store.install)
                {
                    tracing::warn!(install_id = %it.store.install, %error, cause = error.cause(), "dispatching jobs failed");
                }
                ((!it.ended.is_empty() || error.is_outdated()).then_some(AFTER_FAILURE), false)
            }
            // It has been purged or upgraded. In the second case the next turn finds its successor.
            Err(error) => {
                runner.host.installs().handle(it.store.install).invalidate();
                it.ended.retain(|_| error.code() != ErrorCode::NotFound);
                ((!it.ended.is_empty()).then_some(AFTER_FAILURE), false)
            }
        };
        let is_stopping = runner.stopping.is_cancelled();
        if it.running.is_empty()
            && (is_stopping || (!lacks_slots && next.is_none_or(|next| next > LOOKAHEAD)))
        {
            // Under this lock, nobody wakes a dispatcher that is leaving.
            let mut all = runner.active.lock();
            if is_stopping || active.woken.notified().now_or_never().is_none() {
                all.remove(&(store.tenant, store.scope));
                return;
            }
        } else {
            it.wait(next, lacks_slots, &active).await;
        }
    }
}

impl Dispatcher {
    /// Also says whether any job has started.
    async fn take_turn(&mut self) -> Result<(Turn, bool)> {
        let (runner, mut spare) = (self.runner.clone(), self.slot.take());
        let reading = runner.reading.acquire().await.ok();
        let install = runner.host.installs().handle(self.store.install).latest().await?;
        self.store = install.row.store;
        while let Some(Ok(done)) = self.tasks.try_join_next() {
            self.note_end(done);
        }
        let (began, mut slots) = (Instant::now(), Vec::new());
        let renews = began >= self.renewed_at + RENEW_AFTER;
        let renewed = self.running.values().filter(|_| renews).map(|it| it.run.clone()).collect();
        let is_busy = !self.running.is_empty() && !renews;
        let progress = Progress { ended: self.ended.clone(), renewed, is_busy, is_test: false };
        if install.grants.iter().any(|(it, _)| it.is_secret())
            && runner.host.installs().keys().ids().next().is_none()
        {
            self.unable_until = began + UNABLE_FOR;
        }
        let is_able = began >= self.unable_until && !runner.stopping.is_cancelled();
        let take_slot = || {
            let new =
                || Some(runner.slots.lease(install.row.store.tenant)).filter(|it| it.try_grow(1));
            is_able && spare.take().or_else(new).map(|slot| slots.push(slot)).is_some()
        };
        let storage = runner.host.storage_as(
            self.store.install,
            Actor::new(ActorKind::System, "jobs"),
            Reach::Operator,
        );
        let mut turn = storage.dispatch(&progress, reading, take_slot).await?;

        self.ended.clear();
        for run in &progress.renewed {
            let until = if turn.lost.contains(&run.token) { began } else { began + OWNED_FOR };
            self.running[&run.token].deadline.send_replace(until);
        }
        // Code that an upgrade or a rollback has replaced must not go on writing.
        for replaced in self.running.values().filter(|it| it.component != install.row.component) {
            replaced.deadline.send_replace(began);
        }
        if renews || self.running.is_empty() {
            self.renewed_at = began;
        }
        let has_started = !turn.started.is_empty();
        for ((run, job), slot) in turn.started.drain(..).zip(slots) {
            let (deadline, owned_until) = watch::channel(began + OWNED_FOR);
            let span = tracing::error_span!(parent: None, "job", request_id = run.job.id, queue = job.queue, tenant_id = %self.store.tenant, install_id = %self.store.install);
            let (runner, install, token) = (runner.clone(), install.clone(), run.token);
            let component = install.row.component.clone();
            self.running.insert(token, Running { run: run.clone(), deadline, component });
            let task = async move {
                let _slot = slot;
                let attempt =
                    AssertUnwindSafe(attempt(&runner.host, &install, run, job)).catch_unwind();
                tokio::select! {
                    ending = attempt => (token, ending.unwrap_or_default()),
                    () = until(owned_until) => (token, Some(Ending::GivenBack)),
                    () = runner.stopping.cancelled() => (token, Some(Ending::GivenBack)),
                }
            };
            self.tasks.spawn(task.instrument(span));
        }
        Ok((turn, has_started))
    }

    fn note_end(&mut self, (token, ending): (i64, Option<Ending>)) {
        if ending.is_none() {
            self.unable_until = Instant::now() + UNABLE_FOR;
        }
        let ended =
            self.running.remove(&token).map(|it| (it.run, ending.unwrap_or(Ending::GivenBack)));
        self.ended.extend(ended);
    }

    async fn wait(&mut self, next: Option<Duration>, lacks_slots: bool, active: &Active) {
        if next == Some(Duration::ZERO) {
            return;
        }
        let (runner, unable_until, is_busy) =
            (self.runner.clone(), self.unable_until, !self.running.is_empty());
        let slot = runner.slots.lease(self.store.tenant);
        let free_slot = async {
            sleep_until(unable_until).await;
            slot.grow(1).await;
        };
        let renewal = (self.renewed_at + RENEW_AFTER).max(Instant::now() + AFTER_FAILURE);
        let has_slot = tokio::select! {
            Some(Ok(done)) = self.tasks.join_next() => {
                self.note_end(done);
                // Others that are about to end can then share the turn.
                tokio::task::yield_now().await;
                false
            }
            () = free_slot, if lacks_slots && !runner.stopping.is_cancelled() => true,
            () = active.woken.notified(), if !lacks_slots => false,
            () = sleep(next.unwrap_or_default()), if next.is_some() => false,
            () = sleep_until(renewal), if is_busy => false,
            () = sleep(UNABLE_FOR) => false,
            () = runner.stopping.cancelled(), if !is_busy => false,
        };
        self.slot = has_slot.then_some(slot);
    }
}

/// Completes once the latest of the times has come.
async fn until(mut time: watch::Receiver<Instant>) {
    loop {
        let latest = *time.borrow_and_update();
        tokio::select! {
            () = sleep_until(latest) => return,
            () = async { if time.changed().await.is_err() { pending().await } } => {}
        }
    }
}

/// `None` if the fault is this host's, so that another may do better.
async fn attempt(host: &Host, install: &Served, run: Run, job: JobRecord) -> Option<Ending> {
    let (id, started, number) =
        (install.row.store.install, Instant::now(), job.attempts.saturating_add(1));
    let queue = install.jobs.queue("queue", &job.queue).ok()?;
    let (request, request_id) = (request_for(&run, job), run.job.id.clone());
    let trigger = Trigger::Job(Arc::new(run), Duration::from_secs(queue.timeout_seconds.into()));
    let ran = host.run(Invocation { install: id, request_id, trigger, request }).await;
    let mut ending = match ran.map(|outcome| outcome.response) {
        // A body may hold a secret, which operators must not see.
        Ok(Ok(response)) => {
            Some(ending_of(&response, install.grants.iter().all(|(it, _)| !it.is_secret())))
        }
        Ok(Err(error)) if error.status() != 503 => Some(Ending::Failed {
            error: clipped(&error.to_string(), 500).into(),
            pause_ms: None,
            is_final: false,
        }),
        Ok(Err(error)) | Err(error) => {
            tracing::warn!(target: JOBS_TARGET, %error, cause = error.cause(), "this host cannot run a job, and gives it back");
            None
        }
    };
    if ending != Some(Ending::Done) {
        // An install that was disabled or upgraded meanwhile has refused the run's calls.
        let handle = host.installs().handle(id);
        handle.invalidate();
        if handle.current().await.is_ok_and(|it| it.check_active().is_err()) {
            ending = Some(Ending::GivenBack);
        }
    }
    let (outcome, error) = match &ending {
        Some(Ending::Done) => ("ok", None),
        Some(Ending::Failed { error, .. }) => ("failed", Some(error.as_str())),
        _ => ("given-back", None),
    };
    host.metrics().jobs.get_or_create(&[("outcome", outcome)]).inc();
    let micros = started.elapsed().as_micros() as u64;
    tracing::info!(target: JOBS_TARGET, micros, error, "job of queue {}, attempt {number}: {outcome}", queue.name);
    ending
}
