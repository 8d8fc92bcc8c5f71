//! The subcommands for an operator.

pub mod history;
pub mod inspect;
pub mod installs;
pub mod invoke;
pub mod jobs;
pub mod masks;
pub mod naming;
pub mod policy;
pub mod records;
pub mod secrets;
pub mod serve;
pub mod takeover;
pub mod tenants;
pub mod tokens;
pub mod transfer;
pub mod upgrade;
