//! Whole numbers, however they are written: many programs write 90 as `90.0` or `9e1`.

use super::{json::Raw, metadata::canonical_number};
use crate::model::text::clipped;
use serde::{Deserialize, Deserializer, de::Error};
use serde_json::value::RawValue;

/// `None` unless the text is a whole number that fits. It is read digit by digit, never rounded.
pub fn parse<T: TryFrom<i128>>(text: &str) -> Option<T> {
    let number = text.parse().ok().or_else(|| {
        serde_json::from_str::<&RawValue>(text).ok()?;
        let canonical = canonical_number(text);
        let (digits, exponent) = canonical.split_once('e').unwrap_or((&canonical, "0"));
        digits.parse::<i128>().ok()?.checked_mul(10_i128.checked_pow(exponent.parse().ok()?)?)
    });
    number?.try_into().ok()
}

/// For `deserialize_with`.
pub fn required<'de, D: Deserializer<'de>, T: TryFrom<i128>>(input: D) -> Result<T, D::Error> {
    convert(&Raw::deserialize(input)?)
}

/// For `deserialize_with`, beside `default`.
pub fn optional<'de, D: Deserializer<'de>, T: TryFrom<i128>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    Option::<Raw>::deserialize(input)?.as_ref().map(convert).transpose()
}

fn convert<T: TryFrom<i128>, E: Error>(Raw(text): &Raw) -> Result<T, E> {
    parse(text).ok_or_else(|| {
        E::custom(format!("{} is not a whole number, or is out of range", clipped(text, 40)))
    })
}
