//! The limit on connections. One that has shown no credential is closed to make room for a new one.

use http::Extensions;
use parking_lot::Mutex;
use std::{collections::BTreeMap, sync::Arc};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

/// By order of arrival, each with the signal that closes it.
type Unauthenticated = Arc<Mutex<BTreeMap<u64, CancellationToken>>>;

/// The limit of one listening address.
pub struct ConnectionLimit {
    free: Arc<Semaphore>,
    unauthenticated: Unauthenticated,
    arrivals: u64,
}

/// Counts one connection against the limit until it is dropped.
pub struct Permit {
    pub connection: ConnectionId,
    /// Fires when the connection must close to make room.
    pub evicted: CancellationToken,
    _permit: OwnedSemaphorePermit,
}

/// Goes with each request, so that whoever checks its credential can mark the connection.
#[derive(Clone)]
pub struct ConnectionId {
    arrival: u64,
    unauthenticated: Unauthenticated,
}

impl ConnectionLimit {
    pub fn new(count: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(count)), unauthenticated: Arc::default(), arrivals: 0 }
    }

    /// `None` when the limit is reached and every connection is authenticated.
    pub async fn acquire(&mut self) -> Option<Permit> {
        let _permit = match self.free.clone().try_acquire_owned() {
            Ok(permit) => permit,
            Err(_) if self.evict_oldest() => self.free.clone().acquire_owned().await.ok()?,
            Err(_) => return None,
        };
        self.arrivals += 1;
        let (arrival, evicted) = (self.arrivals, CancellationToken::new());
        self.unauthenticated.lock().insert(arrival, evicted.clone());
        let connection = ConnectionId { arrival, unauthenticated: self.unauthenticated.clone() };
        Some(Permit { connection, evicted, _permit })
    }

    /// The oldest has had the longest to show a credential. False if all are authenticated.
    pub fn evict_oldest(&self) -> bool {
        let oldest = self.unauthenticated.lock().pop_first();
        oldest.map(|(_, evicted)| evicted.cancel()).is_some()
    }
}

/// The request has shown a good credential, so its connection is never evicted.
pub fn mark_authenticated(request: &Extensions) {
    if let Some(connection) = request.get::<ConnectionId>() {
        connection.unauthenticated.lock().remove(&connection.arrival);
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.connection.unauthenticated.lock().remove(&self.connection.arrival);
    }
}
