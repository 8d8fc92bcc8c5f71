//! Checked values and the storage rules. Nothing here does I/O.

pub mod access;
pub mod error;
pub mod file;
pub mod index;
pub mod input;
pub mod jobs;
pub mod limits;
pub mod network;
pub mod placement;
pub mod routes;
pub mod schema;
pub mod secret;
pub mod text;
pub mod values;
pub mod write;

pub use access::capability::{Capabilities, Capability};
pub use access::overrides::Overrides;
pub use access::{
    Access, Actor, ActorKind, Grant, Grants, Readable, ScopeId, Space, StoreRef, Writable,
};
pub(crate) use error::Reason;
pub use error::{Error, ErrorCode, Result};
pub use placement::{Placement, Residence};
pub use schema::Schema;
pub use values::json::Document;
pub use values::metadata::Metadata;
pub use values::names::{Key, KeyRule};
pub use values::record::{Content, Hold, Receipt, Record};
pub use values::time::Millis;
pub use write::guard::Guard;
pub use write::scope::Scope;
