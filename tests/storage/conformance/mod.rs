//! The storage contract, on every back end and through every door.

mod atomic;
mod audit;
mod bulk;
mod concurrency;
mod expiry;
mod feed;
mod grants;
mod listing;
mod masks;
mod queries;
mod quotas;
mod records;
mod removal;
