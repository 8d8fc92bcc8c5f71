//! A record's metadata, and the search form that makes filters mean the same on every database.

use super::json;
use crate::model::{Document, Error, Result, limits};
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;

/// A tag takes 25 bytes and a field as few as 5, and only fields count against quotas.
const MOST_TAGS: usize = 16;
/// Stands for the tags of metadata that has more fields. This is a stored format.
pub const UNTAGGED: &str = "*";

/// A JSON object, with one tag for each of its top-level fields, or else [`UNTAGGED`].
///
/// A tag is a comma and 96 bits of a hash over the field's name and canonical value. Tags are
/// sorted, so one `LIKE` pattern tests for any set of them. They are stored: the hash is a format.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Metadata {
    pub text: String,
    pub tags: String,
}

impl Default for Metadata {
    fn default() -> Self {
        Self { text: "{}".to_owned(), tags: String::new() }
    }
}

impl Metadata {
    pub fn parse(field: &str, text: Option<&str>) -> Result<Self> {
        let Some(text) = text else {
            return Ok(Self::default());
        };
        let document = Document::parse(field, text, limits::METADATA_BYTES)?;
        let fields = fields_of(field, &document)?;
        let tags =
            if fields.len() > MOST_TAGS { UNTAGGED.into() } else { Filter::of(fields).tags() };
        Ok(Self { tags, text: document.into_string() })
    }
}

/// The fields that metadata must have: each one's name and tag.
#[derive(Default)]
pub struct Filter(Vec<(Vec<u8>, String)>);

impl Filter {
    pub fn parse(text: &str) -> Result<Self> {
        let field = "metadataFilter";
        Ok(Self::of(fields_of(field, &Document::parse(field, text, limits::METADATA_BYTES)?)?))
    }

    fn of(fields: BTreeMap<Vec<u8>, &str>) -> Self {
        let tagged = |(name, value): (Vec<u8>, _)| {
            let tag = tag(&name, value);
            (name, tag)
        };
        Self(fields.into_iter().map(tagged).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn tags(&self) -> String {
        let mut tags: Vec<_> = self.0.iter().map(|(_, tag)| tag.as_str()).collect();
        tags.sort_unstable();
        tags.concat()
    }

    /// A `LIKE` pattern for the tags of all tagged metadata that matches.
    pub fn pattern(&self) -> String {
        format!("{}%", self.tags().replace(',', "%,"))
    }

    pub fn matches(&self, metadata: &str) -> bool {
        let members = json::members(metadata).unwrap_or_default();
        self.0.iter().all(|(name, wanted)| {
            // Where a name is repeated, JSON readers keep the last.
            members
                .iter()
                .rfind(|it| it.name == *name)
                .is_some_and(|it| tag(name, it.value) == *wanted)
        })
    }
}

fn fields_of<'a>(field: &str, text: &'a str) -> Result<BTreeMap<Vec<u8>, &'a str>> {
    by_name(text).ok_or_else(|| Error::invalid(field, format!("{field} must be a JSON object")))
}

fn by_name(text: &str) -> Option<BTreeMap<Vec<u8>, &str>> {
    Some(json::members(text)?.into_iter().map(|member| (member.name, member.value)).collect())
}

/// Whether two texts hold the same value, however it is spelled.
pub(in crate::model) fn is_same_json(one: &str, other: &str) -> bool {
    tag(&[], one) == tag(&[], other)
}

fn tag(name: &[u8], value: &str) -> String {
    let mut hash = Sha256::new();
    hash_token(&mut hash, b's', name);
    hash_value(&mut hash, value);
    format!(",{}", hex::encode(&hash.finalize()[..12]))
}

fn hash_token(hash: &mut Sha256, kind: u8, bytes: &[u8]) {
    hash.update([kind]);
    hash.update((bytes.len() as u32).to_be_bytes());
    hash.update(bytes);
}

fn hash_value(hash: &mut Sha256, text: &str) {
    match text.bytes().next() {
        Some(b'{') => {
            hash.update(b"{");
            for (name, value) in by_name(text).unwrap_or_default() {
                hash_token(hash, b's', &name);
                hash_value(hash, value);
            }
            hash.update(b"}");
        }
        Some(b'[') => {
            hash.update(b"[");
            for item in serde_json::from_str::<Vec<&RawValue>>(text).unwrap_or_default() {
                hash_value(hash, item.get());
            }
            hash.update(b"]");
        }
        Some(b'"') => hash_token(hash, b's', &json::unescape(text)),
        Some(b'-' | b'0'..=b'9') => hash_token(hash, b'n', canonical_number(text).as_bytes()),
        _ => hash_token(hash, b'l', text.as_bytes()),
    }
}

/// One spelling for each decimal value, with no rounding: `1`, `1.0` and `10e-1` agree.
pub(in crate::model) fn canonical_number(text: &str) -> String {
    let (sign, unsigned) = text.strip_prefix('-').map_or(("", text), |rest| ("-", rest));
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}");
    let significant = digits.trim_matches('0');
    if significant.is_empty() {
        return "0".to_owned();
    }
    let Ok(exponent) = exponent.parse::<i64>() else {
        return text.to_owned();
    };
    let zeros = digits.len() - digits.trim_end_matches('0').len();
    let exponent = i128::from(exponent) + zeros as i128 - fraction.len() as i128;
    format!("{sign}{significant}e{exponent}")
}
