//! A value in an export, which for a secret namespace is its ciphertext.

use super::format::Encrypted;
use crate::model::values::names::is_own;
use crate::model::{
    Document, Error, Result, Space, secret::Vault, text::quoted, values::json::Raw,
};
use uuid::Uuid;

/// A secret that none of the host's keys decrypts.
#[apply(crate::admin::report)]
pub struct Undecryptable {
    /// The install's id.
    pub install_id: Uuid,
    /// The record's namespace.
    pub namespace: String,
    /// The record's key.
    pub key: String,
}

impl Undecryptable {
    /// A host without any key cannot tell, and finds none. Each that is found is logged.
    pub(super) fn find(space: &Space, key: &str, encrypted: &Encrypted) -> Option<Self> {
        let vault = space.vault.as_ref().filter(|it| it.keys.ids().next().is_some())?;
        let vault = Vault { binding: encrypted.binding, ..vault.clone() };
        vault.decrypt(key, &encrypted.ciphertext).err()?;
        let (install_id, namespace) = (space.store.install, space.name.clone());
        tracing::warn!(
            "the secret {}/{} of install {install_id} does not decrypt, so an import needs --force and leaves it out",
            quoted(&namespace),
            quoted(key)
        );
        Some(Self { install_id, namespace, key: key.to_owned() })
    }
}

/// A line's `value` and `encrypted` fields, of which it has one.
pub(super) fn export(
    space: &Space,
    key: &str,
    stored: String,
) -> Result<(Option<Raw>, Option<Encrypted>)> {
    let stored = space.convert(key, &stored)?.unwrap_or(stored);
    Ok(match &space.vault {
        Some(vault) => (None, Some(Encrypted { binding: vault.binding, ciphertext: stored })),
        None => (Some(Raw(stored)), None),
    })
}

/// An exported value, checked.
pub(super) struct ImportedValue {
    pub plain: Document,
    /// The export's ciphertext, if it suits the namespace as it is. Keeping it lets a repeated
    /// import see that nothing has changed.
    ciphertext: Option<String>,
}

impl ImportedValue {
    pub(crate) fn read(
        space: &Space,
        key: &str,
        value: Option<&Raw>,
        encrypted: Option<&Encrypted>,
    ) -> Result<Self> {
        match (value, encrypted) {
            (Some(value), None) if is_own(&space.name) => {
                Ok(Self { plain: Document::of_host(value), ciphertext: None })
            }
            (Some(value), None) => Ok(Self { plain: Document::value(&value.0)?, ciphertext: None }),
            (None, Some(encrypted)) => Self::decrypt(space, key, encrypted),
            (None, None) => Err(Error::invalid("value", "value: missing field `value`")),
            _ => Err(Error::invalid("value", "the line has both value and encrypted")),
        }
    }

    /// The tenant, the namespace and the key must be those of the export. The install may be
    /// another, so that an export can be restored after its install was purged.
    fn decrypt(space: &Space, key: &str, encrypted: &Encrypted) -> Result<Self> {
        let Encrypted { binding, ciphertext } = encrypted;
        let vault = space.vault.as_ref().ok_or_else(|| {
            let why = format!("the value is a secret, but namespace {:?} is not", space.name);
            Error::invalid("encrypted", why).hint("declare it with \"secret\": true")
        })?;
        vault.keys.require("the value is a secret")?;
        let plain = Vault { binding: *binding, ..vault.clone() }.decrypt(key, ciphertext).map_err(
            |error| Error::invalid("encrypted", error.to_string()).hint("--force imports the rest"),
        )?;
        let suits = *binding == vault.binding && vault.has_newest_key(ciphertext);
        Ok(Self { plain: Document::value(&plain)?, ciphertext: suits.then(|| ciphertext.clone()) })
    }

    /// What to give to the plan, which encrypts a secret that is not encrypted yet.
    pub(crate) fn into_string(self) -> String {
        self.ciphertext.unwrap_or_else(|| self.plain.into_string())
    }
}
