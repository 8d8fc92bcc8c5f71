//! Export and import. `docs/transfer.md` describes the files.

mod decoded;
mod encrypted;
mod export;
mod export_tenant;
mod format;
mod import;
mod import_masks;
mod import_tenant;
mod import_unique;
mod objects;
mod plain;
mod source;

pub use export::{Exported, MaskPolicy};
pub use import_masks::LapsedMask;
pub use plain::PlainOptions;
