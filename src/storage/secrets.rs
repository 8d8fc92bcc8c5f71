//! Who may see the values of a secret namespace, and their decryption for those who may.

use super::Permit;
use crate::model::{ActorKind, Error, Readable, Record, Result};
use std::borrow::Cow;

impl Permit {
    /// As [`Self::read`], for a call whose answer holds values, or depends on them.
    pub(super) fn read_values(&self, namespace: &str) -> Result<Readable> {
        use ActorKind::{Embedder, Guest, Runner};
        let space = self.read(namespace)?;
        if !space.is_secret() || matches!(self.caller, Guest | Runner | Embedder) {
            return Ok(space);
        }
        let message = format!(
            "namespace {namespace:?} is secret, so only the extension itself reads its values; \
             others can put, delete and list keys"
        );
        Err(Error::unauthorized(message).with("reason", "secret"))
    }
}

/// Gives records that were read from the database the values that their caller gets.
pub(super) fn reveal<'a>(
    space: &Readable,
    records: impl IntoIterator<Item = &'a mut Record>,
) -> Result<()> {
    for Record { key, value, .. } in records {
        if let Some(stored) = value
            && let Cow::Owned(plain) = space.reveal(key, stored)?
        {
            *stored = plain;
        }
    }
    Ok(())
}
