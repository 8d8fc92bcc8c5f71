//! Totals: counts and exact sums for each group of a namespace's records. This is a stored format.
//!
//! A record's entry holds its group and then what it adds: 1, and a number for each sum. So what it
//! takes away again is known without its value, and a total is built and dropped like any index.

use super::encoding::{decimal, pop_value, push_value};
use super::{Entry, IndexId, Pointer, StoredIndex, pointer::Finder};
use crate::model::{limits::SUM_DIGITS, text::quoted, values::metadata::canonical_number};
use num_bigint::{BigInt, Sign};
use serde_json::value::RawValue;
use std::fmt;

/// A group's count and then its sums, or a change to those, in units of the last digit allowed.
/// Only what is added is bounded, so no delete can be refused.
#[derive(Clone, Debug, Default)]
pub struct Tally(Vec<BigInt>);

/// A JSON number in those units, unless it has digits past the last or more than `most` before the point.
fn scaled(json: &str, most: usize) -> Option<BigInt> {
    let canonical = canonical_number(json);
    let (digits, exponent) = canonical.split_once('e').unwrap_or((&canonical, "0"));
    let zeros =
        u32::try_from(exponent.parse::<i32>().ok()?.checked_add(SUM_DIGITS as i32)?).ok()?;
    let fits = digits.trim_start_matches('-').len() + zeros as usize <= most + SUM_DIGITS;
    fits.then(|| Some(digits.parse::<BigInt>().ok()? * BigInt::from(10).pow(zeros)))?
}

pub(super) fn push_addends<'a>(
    out: &mut Vec<u8>,
    sums: &'a [Pointer],
    finder: &mut Finder<'a>,
) -> Result<(), String> {
    let _ = push_value(out, "1");
    for field in sums {
        let json = finder
            .find(field)
            .filter(|it| it.starts_with(|it: char| it == '-' || it.is_ascii_digit()));
        let json = json.unwrap_or("0");
        if scaled(json, SUM_DIGITS).is_none() || push_value(out, json).is_err() {
            let field = quoted(&field.to_string());
            return Err(format!(
                "has a number at {field} with more than {SUM_DIGITS} digits before or after the point, which cannot be added exactly to"
            ));
        }
    }
    Ok(())
}

/// The key of the note that holds a group's tally. These sort as the groups' bytes do.
pub fn group_key(total: IndexId, group: &[u8]) -> String {
    format!("total/{total:016x}/{}", hex::encode(group))
}

pub fn bytes_in(key: &str) -> Vec<u8> {
    hex::decode(key.rsplit('/').next().unwrap_or_default()).unwrap_or_default()
}

/// The values of the group that has this key, as JSON.
pub fn group_of(key: &str) -> Vec<String> {
    let bytes = bytes_in(key);
    let mut rest = &bytes[..];
    std::iter::from_fn(|| pop_value(&mut rest)).collect()
}

impl Tally {
    /// The key of an entry's group, and what it adds there.
    pub fn of_entry(total: &StoredIndex, entry: &Entry) -> (String, Self) {
        let mut rest = &entry.bytes[..];
        total.declared.fields.iter().for_each(|_| drop(pop_value(&mut rest)));
        let key = group_key(total.id, &entry.bytes[..entry.bytes.len() - rest.len()]);
        let addends = std::iter::from_fn(|| pop_value(&mut rest));
        (key, Self(addends.map(|it| scaled(&it, SUM_DIGITS).unwrap_or_default()).collect()))
    }

    pub fn parse(stored: &str) -> Self {
        let numbers: Vec<&RawValue> = serde_json::from_str(stored).unwrap_or_default();
        Self(
            numbers.iter().map(|it| scaled(it.get(), 2 * SUM_DIGITS).unwrap_or_default()).collect(),
        )
    }

    /// `sign` is 1 or -1.
    pub fn add(&mut self, other: &Self, sign: i8) {
        self.0.resize(self.0.len().max(other.0.len()), BigInt::ZERO);
        self.0.iter_mut().zip(&other.0).for_each(|(sum, more)| *sum += more * sign);
    }

    pub fn is_zero(&self) -> bool {
        self.0.iter().all(|it| it.sign() == Sign::NoSign)
    }
}

/// As it is stored: an array of JSON numbers.
impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = |it: &BigInt| match it.magnitude().to_string() {
            zero if zero == "0" => zero,
            digits => decimal(
                it.sign() == Sign::Minus,
                digits.trim_end_matches('0'),
                digits.len() as i64 - SUM_DIGITS as i64,
            ),
        };
        write!(out, "[{}]", Vec::from_iter(self.0.iter().map(number)).join(","))
    }
}
