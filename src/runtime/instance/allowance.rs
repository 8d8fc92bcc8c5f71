//! The memory and the table elements that one instance may have.

use super::engine;
use crate::runtime::sharing::fair_pool::Lease;
use wasmtime::ResourceLimiter;

/// Counts over all of an instance's memories and tables; wasmtime's own limits count each apart.
pub struct Allowance {
    memory: Budget,
    table_elements: Budget,
    /// The same memory, as a part of what all guests share.
    shared: Lease,
    host_was_short: bool,
}

/// One limit, and how much of it is taken.
#[derive(Default)]
struct Budget {
    limit: usize,
    used: usize,
    last_growth: usize,
    was_short: bool,
}

impl Allowance {
    pub fn new(memory_bytes: usize, shared: Lease) -> Self {
        let budget = |limit| Budget { limit, ..Budget::default() };
        let (memory, table_elements) = (budget(memory_bytes), budget(engine::TABLE_ELEMENTS));
        Self { memory, table_elements, shared, host_was_short: false }
    }

    pub fn memory_bytes(&self) -> usize {
        self.memory.limit
    }

    /// Whether the guest has asked for more than it may have.
    pub fn was_short(&self) -> bool {
        self.memory.was_short || self.table_elements.was_short
    }

    /// Whether it was refused memory that is within its own limit.
    pub fn host_was_short(&self) -> bool {
        self.host_was_short
    }
}

impl Budget {
    fn grow(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> bool {
        // The guest's own, lower maximum refuses this, which is no shortage of ours.
        if maximum.is_some_and(|maximum| desired > maximum && maximum < self.limit) {
            return false;
        }
        let growth = desired.saturating_sub(current);
        let fits = growth <= self.limit - self.used;
        if fits {
            (self.used, self.last_growth) = (self.used + growth, growth);
        }
        self.was_short |= !fits;
        fits
    }

    /// Takes the last growth back, and gives its size.
    fn undo(&mut self) -> usize {
        self.used -= self.last_growth;
        std::mem::take(&mut self.last_growth)
    }
}

impl ResourceLimiter for Allowance {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        let fits = self.memory.grow(current, desired, maximum);
        if fits && !self.shared.try_grow(self.memory.last_growth) {
            self.memory.undo();
            self.host_was_short = true;
            return Ok(false);
        }
        Ok(fits)
    }

    /// The system had no memory for the growth that was just allowed.
    ///
    /// wasmtime calls this without asking first only for custom page sizes, which are turned off.
    fn memory_grow_failed(&mut self, _: wasmtime::Error) -> wasmtime::Result<()> {
        self.shared.shrink(self.memory.undo());
        Ok(())
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        Ok(self.table_elements.grow(current, desired, maximum))
    }

    fn instances(&self) -> usize {
        engine::CORE_INSTANCES as usize
    }

    fn tables(&self) -> usize {
        engine::TABLES as usize
    }

    fn memories(&self) -> usize {
        engine::MEMORIES as usize
    }
}
