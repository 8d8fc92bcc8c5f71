//! Checked values and the storage rules. Nothing here does I/O.

pub mod access;
pub mod bytes;
pub mod capability;
pub mod error;
pub mod guard;
pub mod index;
pub mod json;
pub mod ledger;
pub mod limits;
pub mod list;
pub mod merge_patch;
pub mod metadata;
pub mod names;
pub mod network;
pub mod numbers;
pub mod object;
pub mod opening;
pub mod overrides;
pub mod pem;
pub mod placement;
pub mod plan;
#[cfg(test)]
mod plan_tests;
pub mod quota;
pub mod record;
pub mod schema;
pub mod scope;
pub mod secret;
pub mod size;
pub mod spelling;
pub mod text;
pub mod time;
pub mod transaction;
pub mod tree;
pub mod unique;
pub mod usage;
pub mod whole;

pub use access::{
    Access, Actor, ActorKind, Grant, Grants, Readable, ScopeId, Space, StoreRef, Writable,
};
pub use capability::{Capabilities, Capability};
pub(crate) use error::Reason;
pub use error::{Error, ErrorCode, Result};
pub use guard::Guard;
pub use json::Document;
pub use metadata::Metadata;
pub use names::{Key, KeyRule};
pub use overrides::Overrides;
pub use placement::{Placement, Residence};
pub use record::{Content, Hold, Receipt, Record};
pub use schema::Schema;
pub use scope::Scope;
pub use time::Millis;
