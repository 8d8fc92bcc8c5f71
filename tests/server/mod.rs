//! The real binary, over loopback.

mod conditions;
mod connections;
mod credentials;
mod dropped;
mod events;
mod invocations;
mod operations;
mod overload;
mod ranges;
mod rest;
mod routes;
