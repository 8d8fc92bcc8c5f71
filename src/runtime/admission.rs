//! Instance slots, shared so that no install or tenant can take them all.

use super::slots::{self, Bounds, Slots};
use crate::model::{Error, Result, StoreRef};
use prometheus_client::metrics::gauge::Gauge;
use std::time::Duration;

/// Long enough to ride out a burst, short enough that overload is reported at once.
const LONGEST_WAIT: Duration = Duration::from_millis(500);
const RETRY_AFTER: Duration = Duration::from_millis(999);

/// Bounds the invocations that run at once. One that gets no slot soon is refused.
pub struct Admission {
    slots: Slots,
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
    pub fn new(slots: usize, in_use: Gauge) -> Self {
        let bounds = Bounds { install: slots * 3 / 8, tenant: slots / 2, host: slots };
        Self { slots: Slots::new(bounds), in_use }
    }

    pub async fn admit(&self, store: StoreRef) -> Result<Slot> {
        let taken = tokio::time::timeout(LONGEST_WAIT, self.slots.take(store)).await;
        let _taken = taken.map_err(|_| {
            let message =
                "too many invocations are running for this install, its tenant or the host";
            Error::rate_limited(message, RETRY_AFTER).with_status(503)
        })?;
        self.in_use.inc();
        Ok(Slot { _taken, in_use: self.in_use.clone() })
    }
}
