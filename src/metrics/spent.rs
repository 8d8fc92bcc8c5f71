//! Where one invocation's time goes.

use crate::model::Error;
use parking_lot::Mutex;
use serde::Serialize;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub enum Phase {
    /// For a slot, or for a turn on a core.
    Waiting,
    /// Fetching and compiling the component.
    Loading,
    /// Time on a core, by the kernel's count.
    Computing,
    Storage,
    /// Calls that overlap each count in full.
    Services,
}

#[derive(Default)]
pub struct Spent {
    nanos: [AtomicU64; 5],
    /// The last storage call that was refused, with its operation.
    pub refusal: Mutex<Option<(&'static str, Error)>>,
}

/// In microseconds.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Times {
    pub waiting: u64,
    pub loading: u64,
    pub computing: u64,
    pub storage: u64,
    pub services: u64,
}

impl Spent {
    pub fn add(&self, phase: Phase, time: Duration) {
        self.nanos[phase as usize].fetch_add(time.as_nanos() as u64, Relaxed);
    }

    /// Counts until the result is dropped, so that work which is cancelled counts too.
    pub fn timer(&self, phase: Phase) -> impl Drop {
        struct Timer<'a>(&'a Spent, Phase, Instant);
        impl Drop for Timer<'_> {
            fn drop(&mut self) {
                self.0.add(self.1, self.2.elapsed());
            }
        }
        Timer(self, phase, Instant::now())
    }

    pub async fn during<T>(&self, phase: Phase, work: impl Future<Output = T>) -> T {
        let _timer = self.timer(phase);
        work.await
    }

    pub fn times(&self) -> Times {
        let [waiting, loading, computing, storage, services] =
            self.nanos.each_ref().map(|it| it.load(Relaxed) / 1000);
        Times { waiting, loading, computing, storage, services }
    }
}
