//! Queues by key, whose workers take whatever has piled up as one batch.

use crate::model::{Error, Result};
use futures_util::FutureExt;
use parking_lot::Mutex;
use std::collections::{HashMap, VecDeque};
use std::{hash::Hash, panic::AssertUnwindSafe, sync::Arc, time::Duration};
use tokio::sync::oneshot;

const MOST_YIELDS: usize = 4;

/// A queue of jobs for each key. Nothing waits for a batch to fill: a lone job starts at once, and
/// batches form only from jobs that arrive while the lane's workers are busy. Workers are tasks of
/// their own, so a caller that gives up cannot interrupt the batch that it shares with others.
pub struct Lanes<K, J> {
    workers_per_lane: usize,
    max_queued: usize,
    max_batch_weight: usize,
    lanes: Mutex<HashMap<K, Lane<J>>>,
}

/// One key's waiting jobs, each with its weight. It exists only while it has a worker.
struct Lane<J> {
    jobs: VecDeque<(usize, J)>,
    workers: usize,
}

impl<K: Copy + Eq + Hash + Send + Sync + 'static, J: Send + 'static> Lanes<K, J> {
    pub fn new(workers_per_lane: usize, max_queued: usize, max_batch_weight: usize) -> Arc<Self> {
        Arc::new(Self { workers_per_lane, max_queued, max_batch_weight, lanes: Mutex::default() })
    }

    /// Queues, at once, the job that `make` builds around a channel, and gives the reply on that.
    pub fn ask<R, F, Make, Run>(
        self: &Arc<Self>,
        key: K,
        weight: usize,
        make: Make,
        run: Run,
    ) -> impl Future<Output = Result<R>> + use<K, J, R, F, Make, Run>
    where
        Make: FnOnce(oneshot::Sender<R>) -> J,
        Run: Fn(Vec<J>) -> F + Send + 'static,
        F: Future<Output = ()> + Send,
    {
        let (reply, answer) = oneshot::channel();
        let queued = self.push(key, weight, make(reply), run);
        async move {
            queued?;
            answer
                .await
                .map_err(|lost| Error::internal("the host failed").caused_by(lost).in_doubt())
        }
    }

    /// Queues a job. If the lane has room for another worker, one is started with `run`.
    fn push<F: Future<Output = ()> + Send>(
        self: &Arc<Self>,
        key: K,
        weight: usize,
        job: J,
        run: impl Fn(Vec<J>) -> F + Send + 'static,
    ) -> Result<()> {
        let mut lanes = self.lanes.lock();
        let lane = lanes.entry(key).or_insert_with(|| Lane { jobs: VecDeque::new(), workers: 0 });
        if lane.jobs.len() >= self.max_queued {
            let message = "too many calls are waiting for the database";
            return Err(Error::rate_limited(message, Duration::from_millis(100)));
        }
        lane.jobs.push_back((weight, job));
        if lane.workers == self.workers_per_lane {
            return Ok(());
        }
        lane.workers += 1;
        drop(lanes);
        let this = self.clone();
        tokio::spawn(async move {
            while let Some(batch) = this.next_batch(key) {
                let was_shared = batch.len() > 1;
                // A panic fails its own batch; without this it would stop the lane for good.
                // Boxed, or starting the task would copy the whole of its state several times.
                let _ = AssertUnwindSafe(Box::pin(run(batch))).catch_unwind().await;
                if was_shared {
                    this.let_callers_return(key).await;
                }
            }
        });
        Ok(())
    }

    /// Callers that were just answered often come straight back, and can then join the next batch.
    /// This lets other tasks run for as long as that brings more of them, and never sleeps.
    async fn let_callers_return(&self, key: K) {
        let queued = || self.lanes.lock().get(&key).map_or(0, |lane| lane.jobs.len());
        for _ in 0..MOST_YIELDS {
            let before = queued();
            tokio::task::yield_now().await;
            if queued() <= before {
                return;
            }
        }
    }

    /// A further batch, for a worker that can still add it to the one that it is running.
    pub fn take_more(&self, key: K) -> Vec<J> {
        self.lanes.lock().get_mut(&key).map_or(Vec::new(), |lane| lane.take(self.max_batch_weight))
    }

    fn next_batch(&self, key: K) -> Option<Vec<J>> {
        let mut lanes = self.lanes.lock();
        let lane = lanes.get_mut(&key)?;
        let batch = lane.take(self.max_batch_weight);
        if !batch.is_empty() {
            return Some(batch);
        }
        lane.workers -= 1;
        if lane.workers == 0 {
            lanes.remove(&key);
        }
        None
    }
}

impl<J> Lane<J> {
    /// Takes jobs from the front until their weight reaches `max_weight`, so the last may pass it.
    fn take(&mut self, max_weight: usize) -> Vec<J> {
        let (mut batch, mut total) = (Vec::new(), 0);
        while total < max_weight
            && let Some((weight, job)) = self.jobs.pop_front()
        {
            total += weight;
            batch.push(job);
        }
        batch
    }
}
