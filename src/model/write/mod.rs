//! The rules of writing, and the state that they are applied to.

pub mod guard;
pub mod history;
pub mod job_plan;
pub mod job_steps;
pub mod ledger;
pub mod notes;
pub mod opening;
pub mod plan;
#[cfg(test)]
mod plan_tests;
pub mod quota;
pub mod scope;
pub mod transaction;
pub mod unique;
pub mod usage;
