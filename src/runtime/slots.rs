//! Turns at something that the host has only so many of, shared so that no one can take them all.

use crate::{model::StoreRef, sync::Shares};
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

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
    tenants: Shares,
    host: Arc<Semaphore>,
}

/// Free again when dropped.
pub struct Slot {
    _permits: [Option<OwnedSemaphorePermit>; 3],
}

impl Slots {
    pub fn new(Bounds { install, tenant, host }: Bounds) -> Self {
        let host = Arc::new(Semaphore::new(host));
        Self { installs: Shares::new(install), tenants: Shares::new(tenant), host }
    }

    /// Waits for a free one, for as long as the caller does.
    pub async fn take(&self, store: StoreRef) -> Slot {
        // Narrowest first: a crowd at one install then waits without holding anything shared.
        // Acquiring fails only on a closed semaphore, and these are never closed.
        let install = self.installs.of(store.install).acquire_owned().await.ok();
        let tenant = self.tenants.of(store.tenant).acquire_owned().await.ok();
        Slot { _permits: [install, tenant, self.host.clone().acquire_owned().await.ok()] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::FutureExt;
    use uuid::Uuid;

    #[test]
    fn an_install_and_a_tenant_each_get_only_their_share() {
        let slots = Slots::new(Bounds { install: 2, tenant: 3, host: 4 });
        let take = |tenant, install| {
            let (tenant, install) = (Uuid::from_u128(tenant), Uuid::from_u128(install));
            slots.take(StoreRef { tenant, install, scope: 1 }).now_or_never()
        };
        let held =
            [(1, 1), (1, 1), (1, 1), (1, 2), (1, 2), (2, 3), (3, 4)].map(|(t, i)| take(t, i));
        assert_eq!(
            held.each_ref().map(Option::is_some),
            [true, true, false, true, false, true, false]
        );
        drop(held);
        assert!(take(1, 1).is_some());
    }
}
