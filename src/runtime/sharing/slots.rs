//! Turns at something that the host has only so many of, shared so that no one can take them all.

use super::fair_pool::{FairPool, Lease};
use crate::{model::StoreRef, sync::Shares};
use std::sync::Arc;
use tokio::sync::OwnedSemaphorePermit;
use uuid::Uuid;

/// How many may be in use at once.
#[derive(Clone, Copy)]
pub struct Bounds {
    pub install: usize,
    pub tenant: usize,
    pub host: usize,
}

/// Enforces [`Bounds`] on each install, each tenant and the host at once.
pub struct Slots {
    installs: Shares,
    /// A tenant's callers wait in line, and only the first of them for the pool.
    queues: Shares,
    pool: Arc<FairPool>,
}

/// Free again when dropped.
pub struct Slot {
    _of_host: Lease,
    _of_install: Option<OwnedSemaphorePermit>,
}

impl Slots {
    pub fn new(Bounds { install, tenant, host }: Bounds) -> Self {
        let pool = FairPool::new(host, tenant, 1);
        Self { installs: Shares::new(install), queues: Shares::new(1), pool }
    }

    /// Waits for a free one, for as long as the caller does.
    pub async fn take(&self, store: StoreRef) -> Slot {
        // Narrowest first: a crowd at one install then waits without holding anything shared.
        // Acquiring fails only on a closed semaphore, and these are never closed.
        let _of_install = self.installs.of(store.install).acquire_owned().await.ok();
        let _first_in_line = self.queues.of(store.tenant).acquire_owned().await;
        let _of_host = self.pool.lease(store.tenant);
        _of_host.grow(1).await;
        Slot { _of_host, _of_install }
    }

    pub fn is_idle(&self, tenant: Uuid) -> bool {
        self.pool.is_idle(tenant)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::FutureExt;

    #[test]
    fn an_install_and_a_tenant_each_get_only_their_share() {
        let slots = Slots::new(Bounds { install: 2, tenant: 3, host: 16 });
        let take = |tenant, install| {
            let (tenant, install) = (Uuid::from_u128(tenant), Uuid::from_u128(install));
            slots.take(StoreRef { tenant, install, scope: 1 }).now_or_never()
        };
        let held = [(1, 1), (1, 1), (1, 1), (1, 2), (1, 2), (2, 3)].map(|(t, i)| take(t, i));
        assert_eq!(held.each_ref().map(Option::is_some), [true, true, false, true, false, true]);
        drop(held);
        assert!(take(1, 1).is_some());
    }
}
