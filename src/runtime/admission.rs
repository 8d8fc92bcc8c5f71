//! Instance slots, shared so that no install or tenant can take them all.

use crate::{
    model::{Error, Result, StoreRef},
    sync::Shares,
};
use prometheus_client::metrics::gauge::Gauge;
use std::{sync::Arc, time::Duration};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Long enough to ride out a burst, short enough that overload is reported at once.
const LONGEST_WAIT: Duration = Duration::from_millis(500);
const RETRY_AFTER: Duration = Duration::from_millis(999);

/// Bounds the invocations that run at once. One that gets no slot soon is refused.
pub struct Admission {
    installs: Shares,
    tenants: Shares,
    all: Arc<Semaphore>,
    in_use: Gauge,
}

/// The right to run one instance, until this is dropped.
pub struct Slot {
    _permits: [OwnedSemaphorePermit; 3],
    in_use: Gauge,
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.in_use.dec();
    }
}

impl Admission {
    pub fn new(slots: usize, in_use: Gauge) -> Self {
        let (installs, tenants) = (Shares::new(slots * 3 / 8), Shares::new(slots / 2));
        Self { installs, tenants, all: Arc::new(Semaphore::new(slots)), in_use }
    }

    pub async fn admit(&self, store: StoreRef) -> Result<Slot> {
        // Narrowest first: a crowd at one install then waits without holding anything shared.
        let permits = async {
            let install = self.installs.of(store.install).acquire_owned().await.ok()?;
            let tenant = self.tenants.of(store.tenant).acquire_owned().await.ok()?;
            Some([install, tenant, self.all.clone().acquire_owned().await.ok()?])
        };
        let permits = tokio::time::timeout(LONGEST_WAIT, permits).await.ok().flatten();
        let _permits = permits.ok_or_else(|| {
            let message =
                "too many invocations are running for this install, its tenant or the host";
            Error::rate_limited(message, RETRY_AFTER).with_status(503)
        })?;
        self.in_use.inc();
        Ok(Slot { _permits, in_use: self.in_use.clone() })
    }
}
