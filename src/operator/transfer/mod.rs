//! Export and import, as JSON Lines. `docs/operations.md` describes the format.

mod export;
mod export_tenant;
mod format;
mod import;
mod import_tenant;
mod lines;
mod source;

pub use export::{Exported, MaskPolicy};
