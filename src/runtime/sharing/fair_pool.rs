//! An amount, of slots or of memory, that tenants share so that the busy ones cannot take it all.
//!
//! A tenant may hold no more than it leaves free. The last quarter goes only to tenants that hold
//! no more than one invocation needs, so many busy tenants together still leave some for the rest.

use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use tokio::sync::Notify;
use uuid::Uuid;

pub struct FairPool {
    capacity: usize,
    per_tenant: usize,
    per_invocation: usize,
    usage: Mutex<Usage>,
    freed: Notify,
}

#[derive(Default)]
struct Usage {
    total: usize,
    /// Only those that hold some.
    tenants: HashMap<Uuid, usize>,
}

/// A part of what a tenant holds. It is given back when this is dropped.
pub struct Lease {
    pool: Arc<FairPool>,
    tenant: Uuid,
    amount: AtomicUsize,
}

impl FairPool {
    pub fn new(capacity: usize, per_tenant: usize, per_invocation: usize) -> Arc<Self> {
        let (usage, freed) = Default::default();
        Arc::new(Self { capacity, per_tenant, per_invocation, usage, freed })
    }

    /// It starts at nothing.
    pub fn lease(self: &Arc<Self>, tenant: Uuid) -> Lease {
        Lease { pool: self.clone(), tenant, amount: 0.into() }
    }

    pub fn is_idle(&self, tenant: Uuid) -> bool {
        !self.usage.lock().tenants.contains_key(&tenant)
    }

    fn allows(&self, held: usize, total: usize) -> bool {
        let Some(free) = self.capacity.checked_sub(total) else { return false };
        // Even the last slot is there to be taken.
        held <= free.min(self.per_tenant).max(1)
            && (held <= self.per_invocation || free >= self.capacity / 4)
    }
}

impl Lease {
    /// Takes more, if the tenant may have it now.
    pub fn try_grow(&self, more: usize) -> bool {
        let mut usage = self.pool.usage.lock();
        let held = usage.tenants.get(&self.tenant).map_or(more, |held| held + more);
        let is_allowed = more == 0 || self.pool.allows(held, usage.total + more);
        if is_allowed && more > 0 {
            usage.total += more;
            usage.tenants.insert(self.tenant, held);
            self.amount.fetch_add(more, Relaxed);
        }
        is_allowed
    }

    /// Waits until the tenant may have more.
    pub async fn grow(&self, more: usize) {
        loop {
            // Made first, so that it hears of what is freed during the try.
            let freed = self.pool.freed.notified();
            if self.try_grow(more) {
                return;
            }
            freed.await;
        }
    }

    pub fn shrink(&self, less: usize) {
        if less == 0 {
            return;
        }
        let mut usage = self.pool.usage.lock();
        self.amount.fetch_sub(less, Relaxed);
        usage.total -= less;
        if let Some(held) = usage.tenants.remove(&self.tenant).filter(|held| *held > less) {
            usage.tenants.insert(self.tenant, held - less);
        }
        drop(usage);
        self.pool.freed.notify_waiters();
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.shrink(self.amount.load(Relaxed));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn greedy_tenants_leave_a_quarter_for_those_that_hold_little() {
        let pool = FairPool::new(128, 128, 1);
        let leases: Vec<_> = (0..35).map(|tenant| pool.lease(Uuid::from_u128(tenant))).collect();
        let take_all = |lease: &Lease| (0..).take_while(|_| lease.try_grow(1)).count();
        let taken: Vec<_> = leases.iter().map(take_all).collect();
        assert_eq!(taken, [&[64, 32][..], &[1; 32], &[0]].concat());
        drop(leases);
        assert!(pool.is_idle(Uuid::nil()));
        assert_eq!(take_all(&pool.lease(Uuid::nil())), 64);
    }
}
