//! What is particular to Postgres.

mod certificate;
mod connect;
mod flaw;
mod hash;
mod link;
mod passfile;
mod session;
mod settings;
mod tls;
mod url;
mod value;

pub use connect::{IDENTITY, Target};
pub use hash::hash_of;
pub use link::Link;
pub use session::CACHES_PLANS;
