//! What one invocation may spend on calls.

use super::{CALLS, TOTAL_BODY_BYTES, failure::Failure};
use crate::runtime::sharing::fair_pool::Lease;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use tokio::sync::{Semaphore, SemaphorePermit};

const CALLS_AT_ONCE: usize = 8;

/// Counts an invocation's calls and their bodies' bytes. Neither count ever goes down.
pub struct Budget {
    calls: AtomicUsize,
    body_bytes: AtomicUsize,
    turns: Semaphore,
    /// The bodies, as a part of the memory that all guests share. Unit tests have none.
    pub memory: OnceLock<Lease>,
}

impl Budget {
    pub fn new() -> Self {
        Self {
            calls: 0.into(),
            body_bytes: 0.into(),
            turns: Semaphore::new(CALLS_AT_ONCE),
            memory: OnceLock::new(),
        }
    }

    pub fn count_call(&self) -> Result<(), Failure> {
        (self.calls.fetch_add(1, Relaxed) < CALLS).then_some(()).ok_or(Failure::TooManyCalls)
    }

    pub fn count_body_bytes(&self, bytes: usize) -> Result<(), Failure> {
        let total = self.body_bytes.fetch_add(bytes, Relaxed) + bytes;
        if total > TOTAL_BODY_BYTES {
            return Err(Failure::TooManyBytes);
        }
        let fits = self.memory.get().is_none_or(|memory| memory.try_grow(bytes));
        fits.then_some(()).ok_or(Failure::HostOutOfMemory)
    }

    /// Waits until few enough of the invocation's calls are under way.
    pub async fn turn(&self) -> Option<SemaphorePermit<'_>> {
        self.turns.acquire().await.ok()
    }
}
