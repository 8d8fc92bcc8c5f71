//! Keeps guests that compute from delaying guests that do not.
//!
//! An invocation starts on the request threads, where it is cheapest. If it keeps the CPU for more
//! than a moment it moves to a thread of its own at a lower priority, and the kernel then runs
//! everyone else first. There a tenant's guests take turns.

use super::sandbox::Sandbox;
use crate::metrics::{Phase, Spent};
use crate::model::{Error, Result};
use crate::runtime::sharing::{background::spawn_background, turns::Turns};
use futures_util::FutureExt;
use rustix::time::{ClockId, clock_gettime};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};
use std::{
    future::poll_fn,
    io,
    pin::Pin,
    task::{Context, Poll},
};
use tokio::sync::oneshot;
use tracing::Instrument;
use uuid::Uuid;
use wasmtime::{CallHook, CallHookHandler, Engine, Store, StoreContextMut, UpdateDeadline};

const TICK: Duration = Duration::from_millis(1);
/// The first tick seen may be stale and the second may come at once; three prove a whole one ran.
const TICKS_PER_TURN: u32 = 3;
/// Catches a guest that computes in bursts too short to be seen by the ticks.
const FOREGROUND_TIME: Duration = Duration::from_millis(25);
/// The ticker parks after this many ticks without a guest, so an idle host does not wake.
const IDLE_TICKS: u32 = 100;

/// Owns the thread that advances wasmtime's epoch, and decides where each guest runs.
pub struct Scheduler {
    ticker: Thread,
    clock: Arc<Clock>,
    turns: Arc<Turns>,
}

/// What the ticker shares with the meters: how many guests there are, and the current tick.
#[derive(Default)]
struct Clock {
    guests: AtomicU32,
    ticks: AtomicU32,
}

/// Watches one guest's use of the CPU. It is `heavy` for good once it has used up a turn.
pub struct Meter {
    clock: Arc<Clock>,
    last_tick: AtomicU32,
    ticks_this_turn: AtomicU32,
    heavy: AtomicBool,
    spent: Arc<Spent>,
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.clock.guests.fetch_sub(1, Relaxed);
    }
}

impl Meter {
    /// Polls a guest's work, and counts the time that this thread was really on a core meanwhile.
    fn poll<F: Future>(&self, work: Pin<&mut F>, context: &mut Context) -> Poll<F::Output> {
        let cpu_time =
            || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
        let (before, polled) = (cpu_time(), work.poll(context));
        self.spent.add(Phase::Computing, cpu_time().saturating_sub(before));
        polled
    }

    /// Counts the ticks that the guest is seen running at. Time that it spends waiting, or that the
    /// kernel gives to others, counts as one tick however long it is.
    fn turn_is_over(&self) -> bool {
        let tick = self.clock.ticks.load(Relaxed);
        let over = self.last_tick.swap(tick, Relaxed) != tick
            && self.ticks_this_turn.fetch_add(1, Relaxed) + 1 >= TICKS_PER_TURN;
        if over {
            self.heavy.store(true, Relaxed);
        }
        over
    }
}

/// wasmtime looks at the epoch only in loops and on entering functions, so without this a long run
/// of host calls would never give way.
struct AtHostCalls(Arc<Meter>);

type Pause<'a> = Pin<Box<dyn Future<Output = wasmtime::Result<()>> + Send + 'a>>;

impl CallHookHandler<Sandbox> for AtHostCalls {
    // Written without `async`, so that the usual answer is an empty future and allocates nothing.
    fn handle_call_event<'hook: 'pause, 'store: 'pause, 'pause>(
        &'hook self,
        _: StoreContextMut<'store, Sandbox>,
        event: CallHook,
    ) -> Pause<'pause> {
        if matches!(event, CallHook::CallingHost) && self.0.turn_is_over() {
            return Box::pin(tokio::task::yield_now().map(Ok));
        }
        Box::pin(poll_fn(|_| Poll::Ready(Ok(()))))
    }
}

impl Scheduler {
    pub fn new(engine: &Engine) -> io::Result<Self> {
        let (engine, clock) = (engine.clone(), Arc::new(Clock::default()));
        let watched = Arc::downgrade(&clock);
        let ticker = thread::Builder::new().name("ticker".into()).spawn(move || {
            let mut idle_ticks = 0_u32;
            while let Some(clock) = watched.upgrade() {
                idle_ticks =
                    if clock.guests.load(Relaxed) > 0 { 0 } else { idle_ticks.saturating_add(1) };
                if idle_ticks > IDLE_TICKS {
                    // Timed, so that the thread notices when its host is gone.
                    thread::park_timeout(Duration::from_secs(1));
                }
                thread::sleep(TICK);
                clock.ticks.fetch_add(1, Relaxed);
                engine.increment_epoch();
            }
        })?;
        let cores = thread::available_parallelism().map_or(1, usize::from);
        Ok(Self { ticker: ticker.thread().clone(), clock, turns: Arc::new(Turns::new(cores)) })
    }

    /// Makes the guest in `store` give way regularly.
    pub fn meter(&self, store: &mut Store<Sandbox>) -> Arc<Meter> {
        let clock = self.clock.clone();
        clock.guests.fetch_add(1, Relaxed);
        self.ticker.unpark();
        let meter = Arc::new(Meter {
            clock,
            last_tick: 0.into(),
            ticks_this_turn: 0.into(),
            heavy: false.into(),
            spent: store.data().invoked.caller.spent.clone(),
        });
        let own = meter.clone();
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(move |_| {
            Ok(if own.turn_is_over() {
                UpdateDeadline::Yield(1)
            } else {
                UpdateDeadline::Continue(1)
            })
        });
        store.call_hook_async(AtHostCalls(meter.clone()));
        meter
    }

    /// Runs a guest's work in place, and moves it to a thread of its own if it proves heavy.
    pub async fn run<F>(
        &self,
        tenant: Uuid,
        meter: Arc<Meter>,
        mut work: Pin<Box<F>>,
    ) -> Result<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        self.turns.arrive(tenant);
        let mut busy = Duration::ZERO;
        let finished = poll_fn(|context| {
            meter.ticks_this_turn.store(0, Relaxed);
            let started = Instant::now();
            if let Poll::Ready(output) = meter.poll(work.as_mut(), context) {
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
        let (runtime, turns) = (tokio::runtime::Handle::current(), self.turns.clone());
        let (mut done, output) = oneshot::channel();
        let background = async move {
            tokio::select! {
                output = take_turns(&turns, tenant, &meter, work) => drop(done.send(output)),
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
    turns: &Turns,
    tenant: Uuid,
    meter: &Meter,
    mut work: Pin<Box<F>>,
) -> F::Output {
    loop {
        let mut turn = Some(meter.spent.during(Phase::Waiting, turns.take(tenant)).await);
        meter.ticks_this_turn.store(0, Relaxed);
        // Runs the guest once, gives the turn back, and sleeps until the guest can go on.
        let step = poll_fn(|context| match turn.take() {
            Some(_turn) => meter.poll(work.as_mut(), context).map(Some),
            None => Poll::Ready(None),
        });
        if let Some(output) = step.await {
            return output;
        }
    }
}
