//! Secret namespaces, whose values are encrypted wherever they are stored.

mod ciphertext;
mod keys;
#[cfg(test)]
mod tests;
mod vault;

pub use ciphertext::{is_ciphertext, key_id, plain_length};
pub use keys::{KEYS_VARIABLE, Keyring, new_key};
pub use vault::Vault;
