//! Export and import, whose files `docs/reference/formats.md` describes, and the takeover of the platform's rows.

mod apply;
mod change;
mod encrypted;
mod export;
mod export_tenant;
mod format;
mod import;
mod import_files;
mod import_masks;
mod import_tenant;
mod import_unique;
mod job;
mod lines;
mod objects;
mod plain;
mod source;
mod stage;
mod takeover;
mod target;

pub use encrypted::Undecryptable;
pub use export::{Exported, MaskPolicy};
pub use import::Imported;
pub use import_masks::LapsedMask;
pub use import_tenant::ImportedTenant;
pub use plain::ImportOptions;
pub(crate) use takeover::{Counts, Notice, TakenOver, Takeover};
pub(crate) use {export::MaskFlags, import_tenant::ImportTenant};
