//! How many cores one tenant's computing guests may hold.
//!
//! Low priority is not enough: it does not count against other sessions or cgroups, such as a
//! database on the same machine. So while others are active, a tenant leaves them one core.

use crate::sync::Shares;
use parking_lot::Mutex;
use std::time::{Duration, Instant};
use uuid::Uuid;

/// A tenant counts as active for this long after it starts an invocation.
const PRESENCE: Duration = Duration::from_secs(1);

/// Lets a tenant's heavy guests run on every core, or on one fewer while another tenant is active.
pub struct Turns {
    every_core: Shares,
    all_but_one: Shares,
    /// The two tenants seen last, the newer first. Whoever asks, one of them is someone else.
    seen: Mutex<[Option<(Uuid, Instant)>; 2]>,
}

impl Turns {
    pub fn new(cores: usize) -> Self {
        Self {
            every_core: Shares::new(cores),
            all_but_one: Shares::new(cores - 1),
            seen: Mutex::default(),
        }
    }

    /// Notes that a tenant has started an invocation.
    pub fn arrive(&self, tenant: Uuid) {
        let mut seen = self.seen.lock();
        if seen[0].is_some_and(|(newest, _)| newest != tenant) {
            seen[1] = seen[0];
        }
        seen[0] = Some((tenant, Instant::now()));
    }

    /// Waits for a turn, which lasts until the result is dropped.
    pub async fn take(&self, tenant: Uuid) -> impl Sized + use<> {
        let core = self.every_core.of(tenant).acquire_owned().await;
        if !self.has_company(tenant) {
            return (core, None);
        }
        (core, Some(self.all_but_one.of(tenant).acquire_owned().await))
    }

    fn has_company(&self, tenant: Uuid) -> bool {
        let seen = *self.seen.lock();
        seen.iter().flatten().any(|(other, at)| *other != tenant && at.elapsed() < PRESENCE)
    }
}
