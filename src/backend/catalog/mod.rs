//! Who exists: tenants, installs with their components, and tokens.

mod imports;
mod installs;
mod tenants;
mod tokens;

pub use imports::{ImportPhase, ImportRow};
pub use installs::{InstallRow, InstallState, Previous};
pub use tenants::Tenant;
pub use tokens::TokenRow;
