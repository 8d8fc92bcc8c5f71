//! The rules of outgoing HTTP: which origins an install may call, and which addresses are public.

mod address;
mod origin;
mod policy;

pub use address::non_public_kind;
pub use origin::{Origin, OriginPattern};
pub use policy::{Decision, Decisions, OriginPolicy, Verdict};
