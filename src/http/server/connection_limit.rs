//! The bound on connections. One that has shown no credential gives way to a newcomer.

use http::Extensions;
use parking_lot::Mutex;
use std::{collections::BTreeMap, sync::Arc};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

/// The connections that have shown no credential yet, by order of arrival, each with the signal
/// that closes it.
type Strangers = Arc<Mutex<BTreeMap<u64, CancellationToken>>>;

/// The places of one listening address.
pub struct Places {
    free: Arc<Semaphore>,
    strangers: Strangers,
    arrivals: u64,
}

/// One connection's place, which is free again when this is dropped.
pub struct Place {
    pub ticket: Ticket,
    /// Fires when the connection must close to make room.
    pub evicted: CancellationToken,
    _permit: OwnedSemaphorePermit,
}

/// Goes with each request, so that whoever checks its credential can vouch for the connection.
#[derive(Clone)]
pub struct Ticket {
    arrival: u64,
    strangers: Strangers,
}

impl Places {
    pub fn new(count: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(count)), strangers: Arc::default(), arrivals: 0 }
    }

    /// `None` when every place is held by a connection that has shown a credential.
    pub async fn take(&mut self) -> Option<Place> {
        let _permit = match self.free.clone().try_acquire_owned() {
            Ok(permit) => permit,
            Err(_) if self.evict_oldest_stranger() => {
                self.free.clone().acquire_owned().await.ok()?
            }
            Err(_) => return None,
        };
        self.arrivals += 1;
        let (arrival, evicted) = (self.arrivals, CancellationToken::new());
        self.strangers.lock().insert(arrival, evicted.clone());
        Some(Place {
            ticket: Ticket { arrival, strangers: self.strangers.clone() },
            evicted,
            _permit,
        })
    }

    /// The oldest has had the longest to show a credential. False if there is no stranger.
    pub fn evict_oldest_stranger(&self) -> bool {
        let oldest = self.strangers.lock().pop_first();
        oldest.map(|(_, evicted)| evicted.cancel()).is_some()
    }
}

impl Ticket {
    /// The request has shown a good credential, so its connection is never evicted.
    pub fn keep_place(request: &Extensions) {
        if let Some(ticket) = request.get::<Self>() {
            ticket.leave_strangers();
        }
    }

    fn leave_strangers(&self) {
        self.strangers.lock().remove(&self.arrival);
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.ticket.leave_strangers();
    }
}
