//! Secret namespaces, whose values are encrypted wherever they are stored.
//!
//! The plan calls [`Space::conceal`] on all that it writes, and whoever reads a value calls
//! [`Space::reveal`]. For any other namespace these leave the value as it is.

mod ciphertext;
mod keys;
#[cfg(test)]
mod tests;
mod vault;

pub use ciphertext::{is_ciphertext, key_id, plain_length};
pub use keys::{KEYS_VARIABLE, Keyring, new_key};
pub use vault::Vault;

use super::{Error, Result, Space, text::quoted};
use std::borrow::Cow;

impl Space {
    pub fn is_secret(&self) -> bool {
        self.vault.is_some()
    }

    /// Puts a value into the form that is stored. One that an export brought encrypted has it already.
    pub fn conceal(&self, key: &str, value: &mut String) -> Result<()> {
        if let Some(vault) = self.vault.as_ref().filter(|_| !is_ciphertext(value)) {
            *value = vault.encrypt(key, value)?;
        }
        Ok(())
    }

    /// The JSON that a stored value stands for.
    pub fn reveal<'a>(&self, key: &str, stored: &'a str) -> Result<Cow<'a, str>> {
        self.check_form(key, stored)?;
        match (&self.converting, &self.vault) {
            (Some(vault), _) if is_ciphertext(stored) => {
                vault.check_has_key(key, stored)?;
                // Its form cannot show that a later upgrade has encrypted it under another binding.
                vault.decrypt(key, stored).map(Cow::Owned).map_err(Error::into_outdated)
            }
            (None, Some(vault)) => vault.decrypt(key, stored).map(Cow::Owned),
            _ => Ok(stored.into()),
        }
    }

    /// What is to replace a stored value that still has the form from before an upgrade.
    pub fn convert(&self, key: &str, stored: &str) -> Result<Option<String>> {
        if is_ciphertext(stored) == self.is_secret() {
            return Ok(None);
        }
        let mut value = self.reveal(key, stored)?.into_owned();
        self.conceal(key, &mut value).map(|()| Some(value))
    }

    /// Refuses a stored value that is encrypted if the namespace is not secret, or the reverse.
    ///
    /// Short of damage, that shows an upgrade which this copy of the install has not heard of.
    fn check_form(&self, key: &str, stored: &str) -> Result<()> {
        let what = match (is_ciphertext(stored), self.is_secret()) {
            _ if self.converting.is_some() => return Ok(()),
            (true, false) => "is encrypted, but its namespace is not secret",
            (false, true) => "is not encrypted, but its namespace is secret",
            _ => return Ok(()),
        };
        let error = Error::internal(format!("the record under key {} {what}", quoted(key)));
        Err(error.hint("the install has been upgraded, or the record is damaged").into_outdated())
    }
}
