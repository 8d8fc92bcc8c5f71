//! Queues by key, whose workers take whatever has piled up as one batch.

use futures_util::FutureExt;
use parking_lot::Mutex;
use std::{
    collections::{HashMap, VecDeque},
    hash::Hash,
    panic::AssertUnwindSafe,
    sync::Arc,
};

/// Nothing waits for a batch to fill: a lone job starts at once, and batches form only from jobs
/// that arrive while the lane's workers are busy. Workers are tasks of their own, so a caller that
/// gives up cannot interrupt the batch that it shares with others.
pub struct Lanes<K, J> {
    workers_per_lane: usize,
    max_queued: usize,
    max_batch_weight: usize,
    lanes: Mutex<HashMap<K, Lane<J>>>,
}

struct Lane<J> {
    jobs: VecDeque<(usize, J)>,
    workers: usize,
}

/// The lane's queue is at its bound.
pub struct Full;

impl<K: Copy + Eq + Hash + Send + 'static, J: Send + 'static> Lanes<K, J> {
    pub fn new(workers_per_lane: usize, max_queued: usize, max_batch_weight: usize) -> Arc<Self> {
        Arc::new(Self { workers_per_lane, max_queued, max_batch_weight, lanes: Mutex::default() })
    }

    /// Queues a job. If the lane has room for another worker, one is started with `run`.
    pub fn push<F: Future<Output = ()> + Send>(
        self: &Arc<Self>,
        key: K,
        weight: usize,
        job: J,
        run: impl Fn(Vec<J>) -> F + Send + 'static,
    ) -> Result<(), Full> {
        let mut lanes = self.lanes.lock();
        let lane = lanes.entry(key).or_insert_with(|| Lane { jobs: VecDeque::new(), workers: 0 });
        if lane.jobs.len() >= self.max_queued {
            return Err(Full);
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
                let _ = AssertUnwindSafe(run(batch)).catch_unwind().await;
                if was_shared {
                    // Callers that were just answered often come straight back, and can join the next.
                    tokio::task::yield_now().await;
                }
            }
        });
        Ok(())
    }

    fn next_batch(&self, key: K) -> Option<Vec<J>> {
        let mut lanes = self.lanes.lock();
        let lane = lanes.get_mut(&key)?;
        let (mut batch, mut total) = (Vec::new(), 0);
        while total < self.max_batch_weight
            && let Some((weight, job)) = lane.jobs.pop_front()
        {
            total += weight;
            batch.push(job);
        }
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
