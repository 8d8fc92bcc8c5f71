//! A bounded set of connections, which shrinks to what a full server allows.
//!
//! No connection is pinged, since that would double the round trips of a `get`. One comes back only
//! when it is known to be idle and outside a transaction.

use super::fault::Kind;
use super::link::{Link, Target};
use crate::model::{Error, Result};
use parking_lot::Mutex;
use std::sync::{Arc, Weak};
use std::time::Duration;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

/// An unused connection is closed after this, so that others can have its place on the server.
const IDLE_LIFE: Duration = Duration::from_secs(10);
/// A used one is replaced after this, so that a name that has moved to another server is followed.
const LIFE: Duration = Duration::from_secs(120);
/// How long the pool stays smaller once the server has said that it is full.
const SHRUNK_FOR: Duration = Duration::from_secs(10);
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// Connections to one target. They are opened on demand, and the one used last is reused first.
pub struct Pool {
    target: Arc<Target>,
    /// One permit for each connection that may be in use.
    room: Arc<Semaphore>,
    /// Each open connection holds a clone of this, so that they can be counted.
    census: Arc<()>,
    state: Mutex<State>,
    /// Room of another pool's, which gets it back when this one's connections have closed.
    borrowed: Mutex<Vec<OwnedSemaphorePermit>>,
    failed: Notify,
}

struct State {
    /// Each with the time at which it came back, the latest last.
    idle: Vec<(Member, Instant)>,
    shrunk_until: Instant,
    /// Whether to close the next connection that comes back, to leave a full server one place.
    owes_a_place: bool,
}

/// An open connection, which counts as one of the pool's until it is dropped.
struct Member {
    link: Link,
    opened: Instant,
    _counted: Arc<()>,
}

/// A connection that is out of the pool. Dropping it closes the connection and frees its place.
pub struct Lease {
    member: Member,
    permit: OwnedSemaphorePermit,
    pool: Arc<Pool>,
}

impl Pool {
    pub fn new(target: impl Into<Arc<Target>>, size: usize) -> Arc<Self> {
        let target = target.into();
        let state = State { idle: Vec::new(), shrunk_until: Instant::now(), owes_a_place: false };
        let room = Arc::new(Semaphore::new(size));
        let (census, borrowed, failed) = Default::default();
        let pool = Arc::new(Self { target, room, census, state: state.into(), borrowed, failed });
        tokio::spawn(keep_closing_unused(Arc::downgrade(&pool)));
        pool
    }

    /// A pool of one more connection to the same target.
    pub fn spare(&self) -> Arc<Self> {
        Self::new(self.target.clone(), 1)
    }

    /// Grows by as much as `lender` shrinks, so that the two stay within one bound.
    pub async fn borrow_room(&self, lender: &Self, connections: usize) {
        // One at a time, or the lender's other callers would wait until all are free.
        for _ in 0..connections {
            let permit = lender.room.clone().acquire_owned().await;
            self.borrowed.lock().extend(permit);
            let unused = {
                let idle = &mut lender.state.lock().idle;
                (idle.len() > lender.room.available_permits()).then(|| idle.remove(0))
            };
            if let Some((member, _)) = unused {
                member.link.close().await;
            }
            self.room.add_permits(1);
        }
    }

    /// Waits until a connection has broken, or could not be opened.
    pub async fn until_failure(&self) {
        self.failed.notified().await;
    }

    pub async fn lease(self: &Arc<Self>, timeout: Duration) -> Result<Lease> {
        let deadline = Instant::now() + timeout;
        loop {
            let permit = wait_for(self.room.clone(), deadline).await?;
            if let Some(member) = self.reuse() {
                return Ok(Lease { member, permit, pool: self.clone() });
            }
            // Boxed, so that every caller's future does not carry the handshake's state.
            match Box::pin(Link::open(&self.target, self.open_connections() > 0)).await {
                Ok(link) => {
                    let (opened, _counted) = (Instant::now(), self.census.clone());
                    let member = Member { link, opened, _counted };
                    return Ok(Lease { member, permit, pool: self.clone() });
                }
                Err(fault) if fault.kind == Kind::Full && Instant::now() < deadline => {
                    match self.open_connections() {
                        0 => sleep(RETRY_PAUSE).await,
                        _ => self.shrink(permit),
                    }
                }
                Err(fault) => {
                    self.failed.notify_one();
                    let error = Error::internal("cannot connect to the database");
                    return Err(error.caused_by(fault.cause));
                }
            }
        }
    }

    pub fn target(&self) -> &Target {
        &self.target
    }

    fn open_connections(&self) -> usize {
        Arc::strong_count(&self.census) - 1
    }

    fn reuse(&self) -> Option<Member> {
        loop {
            let (mut member, _) = self.state.lock().idle.pop()?;
            if member.opened.elapsed() < LIFE && member.link.is_open() {
                return Some(member);
            }
            tokio::spawn(member.link.close());
        }
    }

    /// Sets a permit aside for a while, so that callers queue for the connections that exist.
    fn shrink(&self, permit: OwnedSemaphorePermit) {
        let mut state = self.state.lock();
        if state.shrunk_until <= Instant::now() {
            tracing::warn!(
                connections = self.open_connections(),
                "the database takes no more connections, so calls wait for those that are open"
            );
            (state.shrunk_until, state.owes_a_place) = (Instant::now() + SHRUNK_FOR, true);
        }
        let until = state.shrunk_until;
        tokio::spawn(async move { (sleep_until(until).await, permit) });
    }

    /// Closes the connections that have been idle for at least so long.
    pub async fn close_idle(&self, idle_for: Duration) {
        let unused = |(_, since): &mut (Member, Instant)| since.elapsed() >= idle_for;
        let unused: Vec<_> = self.state.lock().idle.extract_if(.., unused).collect();
        for (member, _) in unused {
            member.link.close().await;
        }
    }
}

async fn keep_closing_unused(pool: Weak<Pool>) {
    loop {
        sleep(IDLE_LIFE / 5).await;
        let Some(pool) = pool.upgrade() else { return };
        pool.close_idle(IDLE_LIFE).await;
    }
}

impl Lease {
    pub fn link(&mut self) -> &mut Link {
        &mut self.member.link
    }

    /// Returns a connection that is idle and outside a transaction.
    pub fn give_back(self) {
        let Self { member, permit, pool } = self;
        let mut state = pool.state.lock();
        if std::mem::take(&mut state.owes_a_place) && pool.open_connections() > 1 {
            drop((state, member));
            return pool.shrink(permit);
        }
        state.idle.push((member, Instant::now()));
    }

    /// Closes the idle connections, since what broke this one has most likely broken them.
    pub fn close_idle_connections(&self) {
        drop(std::mem::take(&mut self.pool.state.lock().idle));
        self.pool.failed.notify_one();
    }
}

/// Takes a permit, or fails at the deadline.
pub async fn wait_for(room: Arc<Semaphore>, deadline: Instant) -> Result<OwnedSemaphorePermit> {
    if let Ok(permit) = room.clone().try_acquire_owned() {
        return Ok(permit);
    }
    let permit = timeout_at(deadline, room.acquire_owned()).await.ok().and_then(Result::ok);
    permit.ok_or_else(|| Error::internal("no database connection came free in time"))
}
