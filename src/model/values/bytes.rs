//! Values that are any bytes, as records. This is a stored format.
//!
//! Bytes take the most readable form that gives them back exactly:
//!
//! | Bytes | Value |
//! |---|---|
//! | JSON without white space, other than a string | That JSON, so counters, schemas and indexes work |
//! | Other text | A string |
//! | Anything else | A string of base64, which the metadata marks as such |

use super::json;
use crate::model::{Document, Error, Record, Result, limits};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::value::RawValue;

/// The `encoding` in the metadata of a record whose value is base64. The platform uses it too.
pub const BASE64_MARK: &str = "base64-bytes";

/// The JSON text of a record's value and of its metadata.
#[derive(Clone)]
pub struct Encoded {
    pub value: String,
    pub metadata: Option<String>,
}

impl Encoded {
    /// The form for a namespace with indexes, which see nothing inside a string. There JSON is stored
    /// as JSON, or refused if it would then not come back exactly.
    pub fn for_indexes(&self) -> Result<Self> {
        let bytes = bytes_of(self.value.clone(), self.metadata.as_deref());
        let text = str::from_utf8(&bytes).unwrap_or_default();
        if is_stored_as_json(text) {
            return Ok(Self { value: text.to_owned(), metadata: None });
        }
        if !has_fields(&bytes) {
            return Ok(self.clone());
        }
        let message = format!(
            "value is JSON that the namespace's indexes would not see; send it without white space \
             or a byte-order mark, and nested {} levels at most",
            limits::JSON_DEPTH
        );
        Err(Error::invalid("value", message))
    }
}

/// Whether the bytes are JSON that an index would be expected to look into.
pub fn has_fields(bytes: &[u8]) -> bool {
    let text = str::from_utf8(bytes).unwrap_or_default().trim_start_matches('\u{feff}');
    serde_json::from_str::<&RawValue>(text).is_ok_and(|json| !json.get().starts_with('"'))
}

pub fn check_size(bytes: &[u8], most: usize) -> Result<()> {
    let size = bytes.len();
    if size <= most {
        return Ok(());
    }
    Err(Error::invalid("value", format!("value has {size} bytes; the most is {most}")))
}

pub fn encode(bytes: &[u8]) -> Result<Encoded> {
    check_size(bytes, limits::RAW_VALUE_BYTES)?;
    Ok(match str::from_utf8(bytes).ok().and_then(readable_form) {
        Some(value) => Encoded { value, metadata: None },
        None => as_base64(bytes),
    })
}

/// The form that holds any bytes: a string of base64, marked as such. It checks no size.
pub fn as_base64(bytes: &[u8]) -> Encoded {
    Encoded {
        value: format!("\"{}\"", STANDARD.encode(bytes)),
        metadata: Some(format!(r#"{{"encoding":"{BASE64_MARK}"}}"#)),
    }
}

fn is_stored_as_json(text: &str) -> bool {
    // A stored string is read as its contents, so a text that has quotes of its own needs more.
    !text.starts_with('"') && Document::value(text).is_ok_and(|compact| *compact == *text)
}

fn readable_form(text: &str) -> Option<String> {
    if is_stored_as_json(text) {
        return Some(text.to_owned());
    }
    // Binary numbers are often valid UTF-8, but each zero in them would take six bytes.
    if text.contains('\0') {
        return None;
    }
    serde_json::to_string(text).ok().filter(|string| string.len() <= limits::VALUE_BYTES)
}

/// Reads any record, whichever door wrote it.
pub fn decode(Record { value, metadata, .. }: Record) -> Vec<u8> {
    bytes_of(value.unwrap_or_default(), metadata.as_deref())
}

fn bytes_of(value: String, metadata: Option<&str>) -> Vec<u8> {
    if !value.starts_with('"') {
        return value.into_bytes();
    }
    let contents = json::unescape(&value);
    match metadata.is_some_and(marks_base64) {
        true => STANDARD.decode(&contents).unwrap_or(contents),
        false => contents,
    }
}

/// Whether metadata has the mark, among whatever other fields have been added to it.
fn marks_base64(metadata: &str) -> bool {
    let mark = format!("\"{BASE64_MARK}\"");
    let is_mark = |it: &json::Member<'_>| it.name == b"encoding" && it.value == mark.as_str();
    json::members(metadata).is_some_and(|members| members.iter().any(is_mark))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Millis, Receipt};

    fn stored(Encoded { value, metadata }: Encoded) -> Record {
        let at = Millis::default();
        let receipt = Receipt { revision: 1, expires_at: None, created_at: at, updated_at: at };
        let value = Some(Document::value(&value).unwrap().into_string());
        Record { key: "k".into(), receipt, value, metadata, masked: false, file: None }
    }

    #[test]
    fn every_short_run_of_tricky_bytes_comes_back() {
        let alphabet = b"\"\\u0d8[]{}:, \n1-.e=A\0\x1f\x7f\xc3\xa9\xff";
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..100_000 {
            let bytes: Vec<u8> =
                (0..random.usize(..7)).map(|_| alphabet[random.usize(..alphabet.len())]).collect();
            assert_eq!(decode(stored(encode(&bytes).unwrap())), bytes);
        }
    }

    #[test]
    fn the_longest_run_of_any_byte_fits() {
        for byte in 0..=u8::MAX {
            let bytes = vec![byte; limits::RAW_VALUE_BYTES];
            assert!(decode(stored(encode(&bytes).unwrap())) == bytes, "{byte}");
        }
    }
}
