//! Long jobs on stored data. Each works in pieces, so that writers go on meanwhile.

pub mod cleanup;
pub mod purge;
pub mod reindex;
pub mod schedule;
pub mod secrets;
pub mod unused_indexes;
pub mod verify;
pub mod verify_entries;
mod verify_totals;
