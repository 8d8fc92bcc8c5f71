//! Spells JSON scalars as bytes that sort as the values do. This is a stored format.
//!
//! No value's bytes begin with another's, so those of several fields can simply be joined.

use crate::model::values::{json::unescape, metadata::canonical_number};

// The first byte tells the kind of value.
const NULL: u8 = 1;
const FALSE: u8 = 2;
const TRUE: u8 = 3;
const NEGATIVE: u8 = 4;
const ZERO: u8 = 5;
const POSITIVE: u8 = 6;
const STRING: u8 = 7;

/// Ends the digits of a number or the bytes of a string, and sorts before any of them.
const END: u8 = 0;
/// Sorts after any value, and after any byte of a string.
pub const PAST_ALL: u8 = u8::MAX;

/// Why a value has no place in the order.
#[derive(Debug, PartialEq, Eq)]
pub enum Unordered {
    ArrayOrObject,
    /// Its exponent is beyond about 32,000 either way.
    Number,
}

/// Appends one value, which is valid JSON without white space.
pub fn push_value(out: &mut Vec<u8>, json: &str) -> Result<(), Unordered> {
    match json.bytes().next() {
        Some(b'n') => out.push(NULL),
        Some(b'f') => out.push(FALSE),
        Some(b't') => out.push(TRUE),
        Some(b'"') => {
            push_string_start(out, &unescape(json));
            out.push(END);
        }
        Some(b'-' | b'0'..=b'9') => push_number(out, json).ok_or(Unordered::Number)?,
        _ => return Err(Unordered::ArrayOrObject),
    }
    Ok(())
}

/// Appends what all strings that begin with `text` have in common.
pub fn push_string_start(out: &mut Vec<u8>, text: &[u8]) {
    out.push(STRING);
    // UTF-8 has no byte above 0xF4, so adding one leaves room at both ends.
    out.extend(text.iter().map(|byte| byte.saturating_add(1)));
}

/// A number is written as 0.DIGITS times a power of ten: the power, then the digits in pairs.
fn push_number(out: &mut Vec<u8>, json: &str) -> Option<()> {
    let canonical = canonical_number(json);
    if canonical == "0" {
        out.push(ZERO);
        return Some(());
    }
    let (digits, exponent) = canonical.trim_start_matches('-').split_once('e')?;
    let power =
        i16::try_from(i64::from(exponent.parse::<i32>().ok()?) + digits.len() as i64).ok()?;
    let pair = |two: &[u8]| 1 + 10 * (two[0] - b'0') + two.get(1).map_or(0, |digit| digit - b'0');
    let magnitude = power.abs_diff(i16::MIN).to_be_bytes().into_iter();
    let magnitude = magnitude.chain(digits.as_bytes().chunks(2).map(pair)).chain([END]);
    // Among negative numbers the larger magnitude comes first, so their bits are inverted.
    let (kind, inversion) = if json.starts_with('-') { (NEGATIVE, u8::MAX) } else { (POSITIVE, 0) };
    out.push(kind);
    out.extend(magnitude.map(|byte| byte ^ inversion));
    Some(())
}

/// Takes one value from the start of some bytes, and gives it as JSON.
pub fn pop_value(bytes: &mut &[u8]) -> Option<String> {
    let kind = *bytes.split_off_first()?;
    let inversion = if kind == NEGATIVE { u8::MAX } else { 0 };
    let mut until_end = |skipped: usize| {
        let length = skipped + bytes.get(skipped..)?.iter().position(|it| it ^ inversion == END)?;
        Some(Vec::from_iter(bytes.split_off(..=length)?[..length].iter().map(|it| it ^ inversion)))
    };
    Some(match kind {
        NULL => "null".into(),
        FALSE => "false".into(),
        TRUE => "true".into(),
        ZERO => "0".into(),
        STRING => escape(&Vec::from_iter(until_end(0)?.into_iter().map(|it| it - 1))),
        _ => {
            let magnitude = until_end(2)?;
            let (power, pairs) = magnitude.split_first_chunk()?;
            let digits = String::from_iter(pairs.iter().map(|it| format!("{:02}", it - 1)));
            let power = i64::from(u16::from_be_bytes(*power)) + i64::from(i16::MIN);
            decimal(kind == NEGATIVE, digits.trim_end_matches('0'), power)
        }
    })
}

/// The reverse of [`unescape`], which spells half of a surrogate pair in three bytes.
fn escape(mut text: &[u8]) -> String {
    let mut json = String::new();
    loop {
        let valid = text.utf8_chunks().next().map_or("", |it| it.valid());
        let quoted = serde_json::json!(valid).to_string();
        json += &quoted[1..quoted.len() - 1];
        let Some((&[_, high, low], rest)) = text[valid.len()..].split_first_chunk() else {
            return format!("\"{json}\"");
        };
        json += &format!("\\ud{:03x}", u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f));
        text = rest;
    }
}

/// The JSON of 0.DIGITS times a power of ten. It has an exponent only where it would be very long without.
pub fn decimal(is_negative: bool, digits: &str, power: i64) -> String {
    let (sign, length) = (if is_negative { "-" } else { "" }, digits.len() as i64);
    match power {
        _ if power.abs() > 64 => format!("{sign}{digits}e{}", power - length),
        ..=0 => format!("{sign}0.{}{digits}", "0".repeat(-power as usize)),
        _ if power >= length => format!("{sign}{digits}{}", "0".repeat((power - length) as usize)),
        _ => format!("{sign}{}.{}", &digits[..power as usize], &digits[power as usize..]),
    }
}
