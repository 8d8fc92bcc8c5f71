//! How an encrypted value is written down. This is a stored format.
//!
//! It is `secret1:`, the id of a key, a colon, and then in base64 without padding: a salt, a nonce,
//! the encrypted text and its tag. No JSON text starts with `s`, so no value that a caller stores
//! can be taken for one.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};

const PREFIX: &str = "secret1:";
pub(super) const KEY_ID_CHARS: usize = 8;
const HEADER_CHARS: usize = PREFIX.len() + KEY_ID_CHARS + 1;
pub(super) const SALT_BYTES: usize = 12;
pub(super) const NONCE_BYTES: usize = 12;
pub(super) const ADDED_BYTES: usize = SALT_BYTES + NONCE_BYTES + 16;

/// Whether a stored value is encrypted, and so not JSON.
pub fn is_ciphertext(stored: &str) -> bool {
    stored.starts_with('s')
}

/// The length of the JSON that a stored value stands for. The back end's `SIZE` says the same in SQL.
pub fn plain_length(stored: &str) -> i64 {
    let length = stored.len() as i64;
    match is_ciphertext(stored) {
        true => (length - HEADER_CHARS as i64) * 3 / 4 - ADDED_BYTES as i64,
        false => length,
    }
}

/// The id of the key that a stored value was encrypted with.
pub fn key_id(stored: &str) -> Option<&str> {
    let (id, _) = stored.strip_prefix(PREFIX)?.split_once(':')?;
    (id.len() == KEY_ID_CHARS && id.bytes().all(|it| it.is_ascii_hexdigit())).then_some(id)
}

pub(super) fn write(key_id: &str, bytes: &[u8]) -> String {
    let mut text = String::with_capacity(HEADER_CHARS + bytes.len().div_ceil(3) * 4);
    text.extend([PREFIX, key_id, ":"]);
    STANDARD_NO_PAD.encode_string(bytes, &mut text);
    text
}

/// The key's id and the bytes, if the text is well formed.
pub(super) fn read(stored: &str) -> Option<(&str, Vec<u8>)> {
    let (id, bytes) = (key_id(stored)?, STANDARD_NO_PAD.decode(&stored[HEADER_CHARS..]).ok()?);
    (bytes.len() > ADDED_BYTES).then_some((id, bytes))
}
