//! What is particular to Postgres.

mod certificate;
mod connect;
mod flaw;
mod link;
mod passfile;
mod session;
mod settings;
mod tls;
mod url;
mod value;

pub use connect::Target;
pub use link::Link;
