//! What an install is: its package on disk, its stored definition, and the copy that hosts serve.

mod bundle;
mod cache;
mod definition;
mod files;
mod manifest;
pub mod pack;
mod package;
mod platform;
mod stray_fields;
pub mod tokens;

pub use cache::{Install, InstallHandle, Installs, SETTLING_PAUSES, Served, unknown_install};
pub use definition::{Declared, Definition};
pub use pack::{Packed, pack};
pub use package::{Package, Wasm};

const MANIFEST: &str = "manifest.json";
