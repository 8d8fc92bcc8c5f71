//! Instance slots, shared so that no install or tenant can take them all.

use super::slots::{self, Bounds, Slots};
use crate::model::{Error, Result, StoreRef};
use prometheus_client::metrics::gauge::Gauge;
use std::{pin::pin, time::Duration};
use tokio::time::{Instant, timeout};

/// Long enough to ride out a burst, short enough that overload is reported at once.
const LONGEST_WAIT: Duration = Duration::from_millis(500);
const RETRY_AFTER: Duration = Duration::from_millis(999);

/// Bounds the invocations that run at once. One that gets no slot soon is refused, unless its
/// tenant has nothing running.
pub struct Admission {
    slots: Slots,
    /// Within this time, every invocation that is running has ended.
    longest_run: Duration,
    in_use: Gauge,
}

/// The right to run one instance, until this is dropped.
pub struct Slot {
    _taken: slots::Slot,
    in_use: Gauge,
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.in_use.dec();
    }
}

impl Admission {
    pub fn new(slots: usize, longest_run: Duration, in_use: Gauge) -> Self {
        let bounds = Bounds { install: slots * 3 / 8, tenant: slots / 2, host: slots };
        Self { slots: Slots::new(bounds), longest_run, in_use }
    }

    pub async fn admit(&self, store: StoreRef) -> Result<Slot> {
        let (started, mut take) = (Instant::now(), pin!(self.slots.take(store)));
        let _taken = loop {
            if let Ok(taken) = timeout(LONGEST_WAIT, &mut take).await {
                break taken;
            }
            let waited = started.elapsed().saturating_sub(LONGEST_WAIT);
            if !self.slots.is_idle(store.tenant) || waited > self.longest_run {
                let message =
                    "too many invocations are running for this install, its tenant or the host";
                return Err(Error::rate_limited(message, RETRY_AFTER).with_status(503));
            }
        };
        self.in_use.inc();
        Ok(Slot { _taken, in_use: self.in_use.clone() })
    }
}
