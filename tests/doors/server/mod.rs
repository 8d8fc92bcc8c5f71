//! The real binary, over loopback.

mod bounds;
mod conditions;
mod connections;
mod costs;
mod credentials;
mod dropped;
mod events;
mod invocations;
mod observing;
mod operations;
mod overload;
mod ranges;
mod rest;
mod routes;
