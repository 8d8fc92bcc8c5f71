//! Keys, and the encryption of stored values.

pub mod conversion;
pub mod key_checks;
pub mod rotation;
pub mod upgrades;
