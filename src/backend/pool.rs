//! A connection pool that does not ping.
//!
//! sqlx's pool spends a round trip each time a connection comes back, which is as much as a `get`
//! costs. Here a connection comes back only if it is known to be idle and outside a transaction.

use super::{
    Target,
    connection::{Connection, Link, database_error},
};
use crate::model::{Error, Result};
use parking_lot::Mutex;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

/// After this long idle, a connection is tested: a restart or a firewall may have ended it.
const TRUSTED_IDLE: Duration = Duration::from_millis(500);
const PING_PATIENCE: Duration = Duration::from_secs(1);

pub struct Pool {
    target: Target,
    room: Arc<Semaphore>,
    idle: Mutex<Vec<(Link, Instant)>>,
}

impl Pool {
    pub(super) fn new(target: Target, size: usize) -> Arc<Self> {
        Arc::new(Self { target, room: Arc::new(Semaphore::new(size)), idle: Mutex::default() })
    }

    pub async fn acquire(self: &Arc<Self>, patience: Duration) -> Result<Connection> {
        let permit = wait_for(self.room.clone(), patience).await?;
        let link = match self.reuse().await {
            Some(link) => link,
            None => {
                // Boxed, so that every caller's future does not carry the handshake's state.
                let opened = timeout(super::CALL_PATIENCE * 2, Box::pin(Link::open(&self.target)));
                let silent = |_| database_error("it did not accept a connection in time");
                opened.await.map_err(silent)??
            }
        };
        Ok(Connection::new(link, self.clone(), permit, patience))
    }

    async fn reuse(&self) -> Option<Link> {
        let (mut link, since) = self.idle.lock().pop()?;
        if since.elapsed() < TRUSTED_IDLE || timeout(PING_PATIENCE, link.ping()).await == Ok(true) {
            return Some(link);
        }
        self.forget_idle();
        None
    }

    pub(super) fn release(&self, link: Link) {
        self.idle.lock().push((link, Instant::now()));
    }

    /// What broke one connection has most likely broken the others.
    pub(super) fn forget_idle(&self) {
        drop(std::mem::take(&mut *self.idle.lock()));
    }

    pub async fn close_idle(&self) {
        let idle = std::mem::take(&mut *self.idle.lock());
        for (link, _) in idle {
            let _ = timeout(PING_PATIENCE, link.close()).await;
        }
    }
}

pub async fn wait_for(room: Arc<Semaphore>, patience: Duration) -> Result<OwnedSemaphorePermit> {
    if let Ok(permit) = room.clone().try_acquire_owned() {
        return Ok(permit);
    }
    let permit = timeout(patience, room.acquire_owned()).await.ok().and_then(Result::ok);
    permit.ok_or_else(|| Error::internal("no database connection came free in time"))
}
