//! Turns the conditions of a query into one range of entries, so that a page is one scan.

use super::Index;
use super::encoding::{PAST_ALL, Unordered, push_string_start, push_value};
use crate::model::{Document, Error, Result, limits};

/// The conditions of a query, as the caller sent them. All but `prefix` are JSON text.
pub struct Selection<'a> {
    pub equals: &'a [String],
    pub from: Option<&'a str>,
    pub to: Option<&'a str>,
    pub prefix: Option<&'a str>,
}

/// The entries that a query matches, as bounds on their bytes.
pub struct EntryRange {
    /// Inclusive.
    pub from: Vec<u8>,
    /// Exclusive.
    pub until: Vec<u8>,
}

impl Selection<'_> {
    pub fn range(&self, index: &Index) -> Result<EntryRange> {
        self.check_fit(index)?;
        let mut leading = Vec::new();
        for (at, json) in self.equals.iter().enumerate() {
            leading = joined(&leading, "equals", &format!("equals[{at}]"), json)?;
        }
        let mut from = leading.clone();
        if let Some(prefix) = self.prefix {
            check_length("prefix", prefix.len())?;
            push_string_start(&mut from, prefix.as_bytes());
        }
        let until = [&from[..], &[PAST_ALL]].concat();
        let bound = |field, json: Option<&str>| {
            json.map(|json| joined(&leading, field, field, json)).transpose()
        };
        let (lower, upper) = (bound("from", self.from)?, bound("to", self.to)?);
        if lower.iter().zip(&upper).any(|(lower, upper)| lower > upper) {
            return Err(limits::backwards("from", "to"));
        }
        let (from, until) =
            (lower.into_iter().fold(from, Ord::max), upper.into_iter().fold(until, Ord::min));
        Ok(EntryRange { from, until })
    }

    fn check_fit(&self, index @ Index { name, fields, .. }: &Index) -> Result<()> {
        let (given, most) = (self.equals.len(), fields.len());
        if given > most {
            let message = format!(
                "equals has {given} values, but {} {name:?} takes {most} at most",
                index.kind()
            );
            return Err(Error::invalid("equals", message));
        }
        let bounds = [("from", self.from), ("to", self.to), ("prefix", self.prefix)];
        let bound = bounds.into_iter().find(|(_, bound)| bound.is_some() && given == most);
        bound.map_or(Ok(()), |(field, _)| {
            let why = format!(
                "applies to the field after those in equals, and index {name:?} has no more"
            );
            Err(Error::invalid(field, format!("{field} {why}")))
        })
    }
}

/// `leading`, and then one more value. `place` says where in `field` that was given.
fn joined(leading: &[u8], field: &str, place: &str, json: &str) -> Result<Vec<u8>> {
    let value = Document::parse(place, json, limits::VALUE_BYTES);
    let mut bytes = leading.to_vec();
    push_value(&mut bytes, &value.map_err(|error| error.with("field", field))?).map_err(|why| {
        let why = match why {
            Unordered::ArrayOrObject => "must be null, true, false, a number or a string",
            Unordered::Number => "is a number beyond any that an index holds",
        };
        Error::invalid(field, format!("{place} {why}"))
    })?;
    check_length(field, bytes.len() - leading.len()).map(|()| bytes)
}

fn check_length(field: &str, bytes: usize) -> Result<()> {
    if bytes <= limits::ENTRY_BYTES {
        return Ok(());
    }
    let most = limits::ENTRY_BYTES;
    Err(Error::invalid(
        field,
        format!("{field} is longer than an index's entries, of {most} bytes"),
    ))
}
