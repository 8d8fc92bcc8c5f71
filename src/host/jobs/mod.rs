//! The job runner. It finds the installs that have work, and gives each a dispatcher.

mod dispatcher;

use super::Host;
use crate::backend::Database;
use crate::model::{Result, ScopeId, StoreRef};
use crate::runtime::FairPool;
use futures_util::future::join_all;
use parking_lot::Mutex;
use std::{collections::HashMap, sync::Arc, time::Duration};
use tokio::sync::{Notify, Semaphore, broadcast::error::RecvError};
use tokio::time::{sleep, timeout};
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use uuid::Uuid;

/// The tracing target that reports each run of a job.
pub const JOBS_TARGET: &str = "alga_host::jobs";
/// How often a host asks each database for work that others have enqueued.
const POLL: Duration = Duration::from_millis(400);
/// A dispatcher is started this far ahead of its work, and stays for work that is this near.
const LOOKAHEAD: Duration = Duration::from_secs(1);
/// The backlog is counted this often, among the installs that wake within twice that.
const COUNT_EVERY: Duration = Duration::from_secs(10);
/// So many dispatchers read at once, which leaves most connections to requests.
const READERS: usize = 4;
const GIVING_BACK: Duration = Duration::from_secs(5);

struct Runner {
    host: Host,
    slots: Arc<FairPool>,
    reading: Semaphore,
    stopping: CancellationToken,
    tasks: TaskTracker,
    active: Mutex<HashMap<(Uuid, ScopeId), Arc<Active>>>,
}

/// What a dispatcher shares with the runner.
#[derive(Default)]
struct Active {
    woken: Notify,
    backlog_age: Mutex<Duration>,
}

impl Host {
    /// Runs jobs and schedules until `stop` completes, and then gives the running jobs back.
    ///
    /// Any number of hosts may do this at once. If one dies, others take its jobs over.
    pub async fn run_jobs(&self, stop: impl Future<Output = ()>) {
        let Some(slots) = self.0.job_slots.clone() else { return stop.await };
        let (stopping, tasks, active) = Default::default();
        let reading = Semaphore::new(READERS);
        let runner =
            Arc::new(Runner { host: self.clone(), slots, reading, stopping, tasks, active });
        let stopping = runner.stopping.clone().drop_guard();
        let polls = self.0.databases.all().iter().map(|database| runner.keep_polling(database));
        tokio::select! {
            () = stop => {}
            () = runner.follow_own_writes() => {}
            () = runner.keep_measuring() => {}
            _ = join_all(polls) => {}
        }
        drop(stopping);
        runner.tasks.close();
        let _ = timeout(GIVING_BACK, runner.tasks.wait()).await;
    }
}

impl Runner {
    fn wake(self: &Arc<Self>, store: StoreRef) {
        let mut all = self.active.lock();
        match all.get(&(store.tenant, store.scope)) {
            Some(active) => active.woken.notify_one(),
            None => {
                let active = all.entry((store.tenant, store.scope)).or_default().clone();
                self.tasks.spawn(dispatcher::run(self.clone(), store, active));
            }
        }
    }

    async fn follow_own_writes(self: &Arc<Self>) {
        let mut changes = self.host.services().jobs_changed.subscribe();
        loop {
            match changes.recv().await {
                Ok(store) => self.wake(store),
                // The next poll finds them.
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            }
        }
    }

    async fn keep_polling(self: &Arc<Self>, database: &Database) {
        let (within_ms, mut was_failing) = (LOOKAHEAD.as_millis() as i64, false);
        loop {
            let found = async {
                database.open().await?;
                database.stores_with_jobs(within_ms).await
            };
            let mut found = found.await;
            if let Some(error) = found.as_ref().err().filter(|_| !was_failing) {
                tracing::warn!(
                    database = database.name,
                    cause = error.cause(),
                    "looking for jobs failed"
                );
            }
            was_failing = found.is_err();
            if was_failing {
                found = database.stores_with_jobs_by_worker(within_ms).await;
            }
            found.into_iter().flatten().for_each(|store| self.wake(store));
            sleep(POLL).await;
        }
    }

    async fn keep_measuring(&self) {
        let metrics = self.host.metrics();
        for second in 1_u64.. {
            sleep(Duration::from_secs(1)).await;
            let age = self.active.lock().values().map(|it| *it.backlog_age.lock()).max();
            metrics.jobs_backlog_age_seconds.set(age.unwrap_or_default().as_secs() as i64);
            if second.is_multiple_of(COUNT_EVERY.as_secs()) {
                let counts =
                    join_all(self.host.0.databases.all().iter().map(|it| backlog(it))).await;
                metrics.jobs_backlog.set(counts.into_iter().flatten().sum());
            }
        }
    }
}

async fn backlog(database: &Database) -> Result<i64> {
    database.reader().await?.backlog(2 * COUNT_EVERY.as_millis() as i64).await
}
