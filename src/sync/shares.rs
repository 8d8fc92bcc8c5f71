//! One semaphore for each tenant or install that is using something at the moment.

use parking_lot::Mutex;
use std::{collections::HashMap, sync::Arc};
use tokio::sync::Semaphore;
use uuid::Uuid;

/// Gives every owner the same number of permits, at least one.
pub struct Shares {
    permits: usize,
    semaphores: Mutex<HashMap<Uuid, Arc<Semaphore>>>,
}

impl Shares {
    pub fn new(permits: usize) -> Self {
        Self { permits: permits.max(1), semaphores: Mutex::default() }
    }

    /// The owner's semaphore, which stays the same for as long as anyone holds it or a permit of
    /// it.
    pub fn of(&self, owner: Uuid) -> Arc<Semaphore> {
        let mut semaphores = self.semaphores.lock();
        if let Some(semaphore) = semaphores.get(&owner) {
            return semaphore.clone();
        }
        // Forgetting the idle only when the table would grow keeps the cost constant on average.
        if semaphores.len() == semaphores.capacity() {
            semaphores.retain(|_, semaphore| Arc::strong_count(semaphore) > 1);
            let room = semaphores.len().max(128);
            semaphores.reserve(room);
        }
        semaphores.entry(owner).or_insert_with(|| Arc::new(Semaphore::new(self.permits))).clone()
    }
}
