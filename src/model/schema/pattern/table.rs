//! The patterns of one schema, and what the validator is shown in their place.
//!
//! The validator has its own reading of patterns, so each is swapped for a stand-in before the
//! validator sees it. `pattern` is then answered from here. `patternProperties` cannot be taken over,
//! so its stand-in has to do the matching: it is the pattern in portable syntax, or, where that cannot
//! say it, a list of the names that match in the value at hand.

use super::node::{NOTHING, literal};
use super::{Allowance, Engine, Pattern, Weight};
use crate::model::text::{clipped, quoted};
use jsonschema::{Keyword, ValidationError};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

/// What listing one byte of a name in a stand-in costs, in the units of the cost model.
const LISTED_BYTE: u64 = 500;

/// Every pattern of a schema, compiled once and found by its stand-in.
#[derive(Default)]
pub struct Patterns {
    allowance: Allowance,
    stand_ins: HashMap<String, String>,
    /// By stand-in. A fault counts only once the schema is known to use the pattern.
    entries: BTreeMap<String, Entry>,
    /// The stand-ins that have to list names.
    listing: BTreeSet<String>,
}

/// A pattern as its author wrote it, with its compiled form or why it has none.
struct Entry {
    source: String,
    number: usize,
    pattern: Result<Arc<Pattern>, String>,
}

/// The group's name keeps apart the stand-ins of patterns that mean the same.
fn numbered(number: usize, body: &str) -> String {
    format!("(?<alga{number}>{body})")
}

impl Patterns {
    /// The text that the validator is shown in place of a pattern.
    pub fn stand_in(&mut self, source: &str) -> String {
        if let Some(known) = self.stand_ins.get(source) {
            return known.clone();
        }
        let (number, pattern) = (self.entries.len(), Pattern::new(source, &mut self.allowance));
        let stand_in = match &pattern {
            Ok(Pattern { engine: Engine::Regex(regex), .. }) => numbered(number, regex.as_str()),
            _ => numbered(number, NOTHING),
        };
        let entry = Entry { source: source.into(), number, pattern: pattern.map(Arc::new) };
        self.entries.insert(stand_in.clone(), entry);
        self.stand_ins.insert(source.into(), stand_in.clone());
        stand_in
    }

    /// Puts the author's patterns back into a place in the schema.
    pub fn as_written(&self, pointer: &str) -> String {
        let written = |part| self.entries.get(part).map_or(part, |entry| entry.source.as_str());
        pointer.split('/').map(written).collect::<Vec<_>>().join("/")
    }

    /// The entry of a stand-in, or of a pattern that was not swapped, such as a metaschema's.
    fn entry(&self, shown: &str) -> Option<&Entry> {
        self.entries.get(shown).or_else(|| self.entries.get(self.stand_ins.get(shown)?))
    }

    fn usable(&self, shown: &str) -> Result<(&Entry, &Arc<Pattern>), String> {
        let entry = self.entry(shown).ok_or("a pattern is in a place that holds no schema")?;
        let refuse = |why| format!("pattern {}: {why}", quoted(&entry.source));
        Ok((entry, entry.pattern.as_ref().map_err(refuse)?))
    }

    /// Takes the value of a `pattern` into use.
    pub fn use_on_strings(&mut self, shown: &str) -> Result<Weight, String> {
        if self.entry(shown).is_none() {
            self.stand_in(shown);
        }
        Ok(self.usable(shown)?.1.weight)
    }

    /// Takes a key of `patternProperties` into use.
    pub fn use_on_names(&mut self, shown: &str) -> Result<Weight, String> {
        if !self.entries.contains_key(shown) {
            return Err("patternProperties is in a place that holds no schema".into());
        }
        let pattern = self.usable(shown)?.1.clone();
        if matches!(pattern.engine, Engine::Automaton(_)) {
            self.listing.insert(shown.into());
        }
        Ok(pattern.weight)
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.entries.values().filter_map(|entry| {
            let letter = entry.pattern.as_ref().ok()?.idle_escape?;
            let source = quoted(&entry.source);
            Some(format!(
                "in pattern {source}, \\{letter} is the letter {letter}, as in JavaScript"
            ))
        })
    }

    pub fn lists_names(&self) -> bool {
        !self.listing.is_empty()
    }

    fn listing(&self) -> impl Iterator<Item = (&String, &Entry, &Arc<Pattern>)> {
        self.listing.iter().filter_map(|shown| {
            self.usable(shown).ok().map(|(entry, pattern)| (shown, entry, pattern))
        })
    }

    pub fn cost_of_listing(&self, names: &BTreeSet<String>) -> u64 {
        let bytes: u64 = names.iter().map(|name| name.len() as u64 + 1).sum();
        self.listing().map(|(_, _, pattern)| bytes * (pattern.weight.per_byte + LISTED_BYTE)).sum()
    }

    /// For each stand-in that lists names, what it becomes for these.
    pub fn list(&self, names: &BTreeSet<String>) -> HashMap<String, String> {
        let lists = self.listing().map(|(shown, entry, pattern)| {
            let matching = names.iter().filter(|name| pattern.is_match(name));
            let listed: Vec<String> =
                matching.map(|it| it.chars().map(literal).collect()).collect();
            let body = if listed.is_empty() { NOTHING.into() } else { listed.join("|") };
            (shown.clone(), numbered(entry.number, &format!("^(?:{body})$")))
        });
        lists.collect()
    }

    /// The `pattern` keyword with this value.
    pub fn keyword(&self, shown: &Value) -> Result<Box<dyn for<'i> Keyword<'i>>, String> {
        let (entry, pattern) = self.usable(shown.as_str().ok_or("a pattern must be a string")?)?;
        let complaint = format!("value does not match \"{}\"", clipped(&entry.source, 300));
        Ok(Box::new(PatternKeyword { pattern: pattern.clone(), complaint }))
    }
}

/// Our implementation of the `pattern` keyword, which replaces the validator's own.
struct PatternKeyword {
    pattern: Arc<Pattern>,
    complaint: String,
}

impl<'i> Keyword<'i> for PatternKeyword {
    fn validate(&self, value: &'i Value) -> Result<(), ValidationError<'i>> {
        if self.is_valid(value) { Ok(()) } else { Err(ValidationError::custom(&self.complaint)) }
    }

    fn is_valid(&self, value: &'i Value) -> bool {
        value.as_str().is_none_or(|text| self.pattern.is_match(text))
    }
}
