//! Talking to Postgres and SQLite: URLs, connections and pools. Nothing here knows a table.
//!
//! The SQL is written once, in the Postgres dialect; [`sqlite`] respells the few forms that differ.

mod batch;
mod connection;
mod fault;
mod link;
mod lookup;
mod pool;
mod pools;
mod postgres;
mod sqlite;
mod value;
mod workers;

pub use connection::Connection;
pub use pools::{CALL_TIMEOUT, OPERATOR_TIMEOUT, Pools};
pub(super) use {
    link::Dialect,
    lookup::lookup,
    postgres::CACHES_PLANS,
    value::{Cell, Param, Row, Statement, columns, from_row, listed, params, unnested, unreadable},
    workers::NodeId,
};
