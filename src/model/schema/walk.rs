//! Tells the subschemas of a document from its names and its data, whatever the draft.

use serde_json::{Map, Value};

/// What a value in a schema document is.
#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Schema,
    /// An object of subschemas under names that the author chose.
    Names,
    /// The same, under patterns.
    Patterns,
    Data,
}

impl Place {
    /// An unknown keyword counts as holding schemas, since a `$ref` may lead into it.
    pub fn of_member(self, name: &str) -> Self {
        match (self, name) {
            (Self::Data, _) => Self::Data,
            (Self::Names | Self::Patterns, _) => Self::Schema,
            (_, "const" | "enum" | "default" | "examples") => Self::Data,
            (_, "patternProperties") => Self::Patterns,
            (_, "properties" | "$defs" | "definitions" | "dependencies" | "dependentSchemas") => {
                Self::Names
            }
            // Where OpenAPI keeps its definitions.
            (_, "schemas") => Self::Names,
            _ => Self::Schema,
        }
    }
}

/// Calls `visit` on each subschema, outer ones first. What it returns is handed to those within.
pub fn subschemas<T: Copy>(
    document: &mut Value,
    outer: T,
    visit: &mut impl FnMut(&mut Map<String, Value>, T) -> T,
) {
    descend(document, Place::Schema, outer, visit);
}

fn descend<T: Copy>(
    value: &mut Value,
    place: Place,
    outer: T,
    visit: &mut impl FnMut(&mut Map<String, Value>, T) -> T,
) {
    match value {
        _ if place == Place::Data => {}
        Value::Array(items) => {
            items.iter_mut().for_each(|item| descend(item, Place::Schema, outer, visit));
        }
        Value::Object(members) => {
            let inner = if place == Place::Schema { visit(members, outer) } else { outer };
            for (name, member) in members {
                descend(member, place.of_member(name), inner, visit);
            }
        }
        _ => {}
    }
}

/// Replaces the keys of a subschema's `patternProperties`.
pub fn rename_patterns(schema: &mut Map<String, Value>, mut rename: impl FnMut(String) -> String) {
    if let Some(Value::Object(members)) = schema.get_mut("patternProperties") {
        *members = std::mem::take(members).into_iter().map(|(key, it)| (rename(key), it)).collect();
    }
}
