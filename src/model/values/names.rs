//! Keys and other names.

use crate::model::{Error, Result, limits, text::quoted};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use sha2::{Digest, Sha256};
use std::ops::Deref;

/// 1 to 256 characters, without U+0000. Most callers may name fewer: see [`KeyRule`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key(String);

impl Key {
    /// Takes any key that can be stored. A key that a caller names goes through a [`KeyRule`].
    pub fn new(text: String) -> Result<Self> {
        KeyRule::Stored.key(text)
    }
}

impl Deref for Key {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// Which keys a caller may name. Each rule takes all that the one before it takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyRule {
    /// Up to 128 characters, without `/`.
    Contract,
    /// Up to 256 UTF-16 units, without `/`.
    Platform,
    /// Up to 256 characters.
    Stored,
}

impl KeyRule {
    pub fn key(self, text: String) -> Result<Key> {
        self.check_text("key", &text)?;
        if text.is_empty() {
            return Err(Error::invalid("key", "key is empty"));
        }
        if self != Self::Stored && text.contains('/') {
            return Err(Error::invalid("key", format!("key {} contains \"/\"", quoted(&text))));
        }
        Ok(Key(text))
    }

    /// Checks text that is compared with keys: a key, a prefix or the end of a range.
    pub fn check_text(self, field: &str, text: &str) -> Result<()> {
        let (most, unit) = match self {
            Self::Contract => (limits::KEY_CHARS, "characters"),
            Self::Platform => (limits::STORED_KEY_CHARS, "UTF-16 units"),
            Self::Stored => (limits::STORED_KEY_CHARS, "characters"),
        };
        let is_too_long = match self {
            Self::Platform => text.encode_utf16().nth(most).is_some(),
            Self::Contract | Self::Stored => text.chars().nth(most).is_some(),
        };
        if is_too_long {
            return Err(Error::invalid(field, format!("{field} is longer than {most} {unit}")));
        }
        if text.contains('\0') {
            return Err(Error::invalid(field, format!("{field} contains U+0000")));
        }
        Ok(())
    }
}

/// Checks the name of a namespace or of a masking request.
pub fn check_slug(field: &str, name: &str) -> Result<()> {
    let plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    if name.len() <= limits::NAMESPACE_CHARS
        && name.bytes().next().is_some_and(plain)
        && name.bytes().all(|byte| plain(byte) || byte == b'_' || byte == b'-')
    {
        return Ok(());
    }
    let message = format!(
        "{field} {} must be 1 to {} characters of a-z, 0-9, \"_\" and \"-\", starting with a letter or digit",
        quoted(name),
        limits::NAMESPACE_CHARS,
    );
    Err(Error::invalid(field, message))
}

/// Checks a name that operators read in listings: a tenant's, an extension's, a version.
pub fn check_label(field: &str, text: &str) -> Result<()> {
    if text.trim().is_empty() || text.chars().count() > 200 || text.contains(char::is_control) {
        let message = format!("{field} must be 1 to 200 characters, with no control characters");
        return Err(Error::invalid(field, message));
    }
    Ok(())
}

/// A short key that stands for a text, as for a removed key whose own text must go. This is a stored form.
pub fn hashed_key(key: &str) -> String {
    format!("#{}", BASE64_URL_SAFE_NO_PAD.encode(&Sha256::digest(key)[..12]))
}

/// Whether a namespace is one that the host keeps for itself in an install's store.
pub fn is_own(namespace: &str) -> bool {
    namespace == ".jobs"
}
