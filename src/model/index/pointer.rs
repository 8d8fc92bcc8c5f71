//! JSON Pointers (RFC 6901), followed through a value's text so that numbers keep their digits.

use crate::model::limits::{POINTER_BYTES, POINTER_DEPTH};
use crate::model::text::quoted;
use crate::model::values::json::{Member, members};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::{collections::HashMap, fmt};

/// A well-formed pointer. The empty one names the whole value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Pointer {
    /// The names or positions to follow, without their escapes.
    steps: Vec<String>,
}

impl Pointer {
    pub fn steps(&self) -> &[String] {
        &self.steps
    }
}

impl TryFrom<String> for Pointer {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let refuse =
            |why: &str| Err(format!("{} is not a usable JSON Pointer: {why}", quoted(&text)));
        if !text.is_empty() && !text.starts_with('/') {
            return refuse("it must begin with \"/\", as in \"/customer/id\"");
        }
        if text.split('~').skip(1).any(|escaped| !escaped.starts_with(['0', '1'])) {
            return refuse("write \"~\" in a name as \"~0\", and \"/\" as \"~1\"");
        }
        if text.len() > POINTER_BYTES || text.matches('/').count() > POINTER_DEPTH {
            return refuse(&format!(
                "the most is {POINTER_BYTES} bytes and {POINTER_DEPTH} levels"
            ));
        }
        let steps = text.split('/').skip(1).map(|step| step.replace("~1", "/").replace("~0", "~"));
        Ok(Self { steps: steps.collect() })
    }
}

impl fmt::Display for Pointer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let escaped = |step: &String| step.replace('~', "~0").replace('/', "~1");
        self.steps.iter().try_for_each(|step| write!(out, "/{}", escaped(step)))
    }
}

impl From<Pointer> for String {
    fn from(pointer: Pointer) -> Self {
        pointer.to_string()
    }
}

/// The position in an array that a step names: digits, with no sign and no leading zero.
pub fn position(step: &str) -> Option<usize> {
    step.parse().ok().filter(|at: &usize| at.to_string() == step)
}

/// Finds parts of one value. Each object or array on the way is read once, however many pointers
/// lead through it.
pub struct Finder<'a> {
    value: &'a str,
    opened: HashMap<&'a [String], Children<'a>>,
}

/// The parts of an object or an array, each still as text. A scalar has no items.
enum Children<'a> {
    Members(Vec<Member<'a>>),
    Items(Vec<&'a RawValue>),
}

impl<'a> Finder<'a> {
    /// `value` is valid JSON without white space.
    pub fn new(value: &'a str) -> Self {
        Self { value, opened: HashMap::new() }
    }

    pub fn find(&mut self, pointer: &'a Pointer) -> Option<&'a str> {
        let mut text = self.value;
        for (depth, step) in pointer.steps.iter().enumerate() {
            let open = || match members(text) {
                Some(members) => Children::Members(members),
                None => Children::Items(serde_json::from_str(text).unwrap_or_default()),
            };
            text = match self.opened.entry(&pointer.steps[..depth]).or_insert_with(open) {
                // Where a name is repeated, JSON readers keep the last.
                Children::Members(all) => all.iter().rfind(|it| it.name == step.as_bytes())?.value,
                Children::Items(all) => all.get(position(step)?).copied()?.get(),
            };
        }
        Some(text)
    }
}
