//! Authority as values: records are reached only through a [`Readable`] or a [`Writable`], and
//! only [`Grants`] makes those.

mod actor;
pub mod capability;
pub mod first_use;
mod grants;
pub mod overrides;
mod space;

pub use actor::{Actor, ActorKind};
pub use grants::{Grants, Readable, Writable};
pub use space::{Access, Grant, ScopeId, Space, StoreRef, TENANT_SCOPE};
