//! Seeded tests, which `make test-long` runs for longer.

pub mod faults;
pub mod fuzz;
pub mod linearizability;
pub mod model;
pub mod soak;
