//! Keeps guests that compute from delaying guests that do not.
//!
//! An invocation starts on the request threads, where it is cheapest. If it keeps the CPU for more
//! than a moment it moves to a thread of its own at a lower priority, and the kernel then runs
//! everyone else first. There a tenant's guests take turns, at most one for each core.

use super::sandbox::Sandbox;
use crate::{
    model::{Error, Result},
    sync::Shares,
};
use std::{
    future::poll_fn,
    io,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    },
    task::Poll,
    thread::{self, Thread},
    time::{Duration, Instant},
};
use tokio::sync::{Semaphore, oneshot};
use tracing::Instrument;
use uuid::Uuid;
use wasmtime::{Engine, Store, UpdateDeadline};

const TICK: Duration = Duration::from_millis(1);
/// The first tick seen may be stale and the second may come at once; three prove a whole one ran.
const TICKS_PER_TURN: u32 = 3;
/// Catches a guest that computes in bursts too short to be seen by the ticks.
const FOREGROUND_TIME: Duration = Duration::from_millis(25);
/// About a tenth of a request thread's share when they compete.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;
/// The ticker parks after this many ticks without a guest, so an idle host does not wake.
const IDLE_TICKS: u32 = 100;

pub struct Scheduler {
    ticker: Thread,
    /// How many guests there are.
    running: Arc<AtomicU32>,
    turns: Shares,
}

pub struct Meter {
    ticks_this_turn: AtomicU32,
    heavy: AtomicBool,
    running: Arc<AtomicU32>,
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.running.fetch_sub(1, Relaxed);
    }
}

impl Scheduler {
    pub fn new(engine: &Engine) -> io::Result<Self> {
        let (engine, running) = (engine.clone(), Arc::new(AtomicU32::new(0)));
        let watched = Arc::downgrade(&running);
        let ticker = thread::Builder::new().name("ticker".into()).spawn(move || {
            let mut idle_ticks = 0_u32;
            while let Some(guests) = watched.upgrade().map(|count| count.load(Relaxed)) {
                idle_ticks = if guests > 0 { 0 } else { idle_ticks.saturating_add(1) };
                if idle_ticks > IDLE_TICKS {
                    // Timed, so that the thread notices when its host is gone.
                    thread::park_timeout(Duration::from_secs(1));
                }
                thread::sleep(TICK);
                engine.increment_epoch();
            }
        })?;
        let cores = thread::available_parallelism().map_or(1, usize::from);
        Ok(Self { ticker: ticker.thread().clone(), running, turns: Shares::new(cores) })
    }

    /// Makes the guest in `store` give way regularly.
    pub fn meter(&self, store: &mut Store<Sandbox>) -> Arc<Meter> {
        let running = self.running.clone();
        running.fetch_add(1, Relaxed);
        let meter = Arc::new(Meter { ticks_this_turn: 0.into(), heavy: false.into(), running });
        self.ticker.unpark();
        let own = meter.clone();
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(move |_| {
            if own.ticks_this_turn.fetch_add(1, Relaxed) + 1 < TICKS_PER_TURN {
                return Ok(UpdateDeadline::Continue(1));
            }
            own.heavy.store(true, Relaxed);
            Ok(UpdateDeadline::Yield(1))
        });
        meter
    }

    pub async fn run<F>(
        &self,
        tenant: Uuid,
        meter: Arc<Meter>,
        mut work: Pin<Box<F>>,
    ) -> Result<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let mut busy = Duration::ZERO;
        let finished = poll_fn(|context| {
            meter.ticks_this_turn.store(0, Relaxed);
            let started = Instant::now();
            if let Poll::Ready(output) = work.as_mut().poll(context) {
                return Poll::Ready(Some(output));
            }
            busy += started.elapsed();
            if meter.heavy.load(Relaxed) || busy > FOREGROUND_TIME {
                Poll::Ready(None)
            } else {
                Poll::Pending
            }
        });
        if let Some(output) = finished.await {
            return Ok(output);
        }
        let (runtime, turns) = (tokio::runtime::Handle::current(), self.turns.of(tenant));
        let (mut done, output) = oneshot::channel();
        let background = async move {
            tokio::select! {
                output = take_turns(&turns, &meter, work) => drop(done.send(output)),
                () = done.closed() => {}
            }
        };
        let background = background.in_current_span();
        let failed = |cause: String| {
            Error::internal("the guest's thread failed").caused_by(cause).in_doubt()
        };
        spawn_background("guest", move || runtime.block_on(background))
            .map_err(|it| failed(it.to_string()))?;
        output.await.map_err(|it| failed(it.to_string()))
    }
}

async fn take_turns<F: Future>(
    turns: &Semaphore,
    meter: &Meter,
    mut work: Pin<Box<F>>,
) -> F::Output {
    loop {
        let mut turn = Some(turns.acquire().await);
        meter.ticks_this_turn.store(0, Relaxed);
        // Runs the guest once, gives the turn back, and sleeps until the guest can go on.
        let step = poll_fn(|context| match turn.take() {
            Some(_turn) => work.as_mut().poll(context).map(Some),
            None => Poll::Ready(None),
        });
        if let Some(output) = step.await {
            return output;
        }
    }
}

/// Starts a thread that gives way to the request threads, as do any that it starts.
pub fn spawn_background(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let thread = thread::Builder::new().name(name.into()).spawn(|| {
        // Elsewhere this would lower the whole process.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(NICENESS);
        work();
    });
    thread.map(drop)
}
