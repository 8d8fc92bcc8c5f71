//! The real binary, over loopback.

mod credentials;
mod events;
mod invocations;
mod operations;
mod overload;
mod routes;
