//! Parses untrusted text into a `serde_json::Value`.
//!
//! `Value`'s own parser gives one member name a private meaning: "parse this string instead", with
//! a fresh recursion limit. That would let a value slip past its schema, or overflow the stack.

use crate::model::text::quoted;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};
use std::fmt;

/// Refuses a repeated member, since readers disagree on which of the two counts.
pub fn parse(text: &str) -> serde_json::Result<Value> {
    Builder { allows_repeats: false }.parse(text)
}

/// Takes the last of a repeated member.
pub fn parse_with_repeats(text: &str) -> serde_json::Result<Value> {
    Builder { allows_repeats: true }.parse(text)
}

/// The habit from other formats that stopped the parser, whose own message gives only the place.
pub fn likely_slip(text: &str, error: &serde_json::Error) -> Option<&'static str> {
    if text.trim().is_empty() {
        return Some("the file is empty");
    }
    let line = text.split('\n').nth(error.line().checked_sub(1)?).filter(|_| error.is_syntax())?;
    let rest = line.get(error.column().checked_sub(1)?..)?;
    let slips: [(&[&str], _); 4] = [
        (&["//", "/*", "#"], "JSON has no comments"),
        (&["```"], "remove the Markdown fence"),
        (&["NaN", "Infinity"], "JSON has no NaN or Infinity"),
        (&["'", "“", "”"], "JSON takes plain double quotes"),
    ];
    let found = slips.into_iter().find(|(starts, _)| starts.iter().any(|it| rest.starts_with(it)));
    found.map(|(_, slip)| slip)
}

/// A serde visitor that builds a `Value` and gives no member name a special meaning.
#[derive(Clone, Copy)]
struct Builder {
    allows_repeats: bool,
}

impl Builder {
    fn parse(self, text: &str) -> serde_json::Result<Value> {
        let mut input = serde_json::Deserializer::from_str(text);
        let value = self.deserialize(&mut input)?;
        input.end().map(|()| value)
    }
}

impl<'de> DeserializeSeed<'de> for Builder {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<Value, D::Error> {
        input.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($visit:ident: $kind:ty),*) => {$(
        fn $visit<E>(self, scalar: $kind) -> Result<Value, E> {
            Ok(scalar.into())
        }
    )*};
}

impl<'de> Visitor<'de> for Builder {
    type Value = Value;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("JSON")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = input.next_element_seed(self)? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Value, A::Error> {
        let mut members = Map::new();
        while let Some(name) = input.next_key::<String>()? {
            if !self.allows_repeats && members.contains_key(&name) {
                return Err(A::Error::custom(format!("member {} is repeated", quoted(&name))));
            }
            members.insert(name, input.next_value_seed(self)?);
        }
        Ok(members.into())
    }
}
