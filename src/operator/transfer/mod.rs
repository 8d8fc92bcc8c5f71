//! Export and import, as JSON Lines. `docs/operations.md` describes the format.

mod export;
mod format;
mod import;
mod lines;
mod source;
mod tenant;

pub use export::{Exported, MaskPolicy};
