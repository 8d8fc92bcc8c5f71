//! Keys and other names.

use super::{Error, Result, limits, text::quoted};
use std::ops::Deref;

/// 1 to 128 characters, without `/` or U+0000.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key(String);

impl Key {
    pub fn new(text: String) -> Result<Self> {
        check_key_text("key", &text)?;
        if text.is_empty() {
            return Err(Error::invalid("key", "key is empty"));
        }
        if text.contains('/') {
            return Err(Error::invalid("key", format!("key {} contains \"/\"", quoted(&text))));
        }
        Ok(Self(text))
    }
}

impl Deref for Key {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// Checks text that is compared with keys: a key, a prefix or the end of a range.
pub fn check_key_text(field: &str, text: &str) -> Result<()> {
    if text.chars().nth(limits::KEY_CHARS).is_some() {
        let message = format!("{field} is longer than {} characters", limits::KEY_CHARS);
        return Err(Error::invalid(field, message));
    }
    if text.contains('\0') {
        return Err(Error::invalid(field, format!("{field} contains U+0000")));
    }
    Ok(())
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
