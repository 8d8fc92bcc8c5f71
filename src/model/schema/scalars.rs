//! Tells whether any value that meets a schema can have a value of some kinds at a pointer.
//!
//! It says no only when it is sure. Keywords that it does not know can only narrow a schema further.

use super::documents::{self, Document};
use crate::model::index::{Pointer, pointer::position};
use referencing::{Draft, Resolver};
use serde_json::Value;

/// References can form a circle, or double at each level.
const MOST_VISITS: usize = 2000;
pub const SCALARS: [&str; 5] = ["null", "boolean", "integer", "number", "string"];

pub fn may_have(documents: &[Document], pointer: &Pointer, kinds: &[&str]) -> bool {
    let Ok(registry) = documents::index(documents) else { return true };
    let Ok(root) = registry.resolver(documents[0].address.clone()).lookup("") else { return true };
    let (schema, resolver, draft) = root.into_inner();
    Search { visits: 0, kinds }.allows(schema, &resolver, draft, pointer.steps())
}

/// Counts the subschemas visited, so that the search can give up and answer yes.
struct Search<'a> {
    visits: usize,
    kinds: &'a [&'a str],
}

impl Search<'_> {
    fn allows(
        &mut self,
        schema: &Value,
        resolver: &Resolver<'_>,
        draft: Draft,
        steps: &[String],
    ) -> bool {
        self.visits += 1;
        if self.visits > MOST_VISITS || !schema.is_object() {
            return *schema != Value::Bool(false);
        }
        let resolver = &resolver
            .in_subresource(draft.create_resource_ref(schema))
            .unwrap_or_else(|_| resolver.clone());
        if let Some(reference) = schema["$ref"].as_str() {
            let allowed = resolver.lookup(reference).map_or(true, |target| {
                let (schema, resolver, draft) = target.into_inner();
                self.allows(schema, &resolver, draft, steps)
            });
            // The older drafts ignore whatever stands beside a reference.
            if !allowed || matches!(draft, Draft::Draft4 | Draft::Draft6 | Draft::Draft7) {
                return allowed;
            }
        }
        let kinds = self.kinds;
        let mut allows =
            |schema: &Value, steps: &[String]| self.allows(schema, resolver, draft, steps);
        let list = |keyword: &str| schema[keyword].as_array();
        let by_parts = list("allOf").into_iter().flatten().all(|part| allows(part, steps))
            && ["anyOf", "oneOf"]
                .into_iter()
                .filter_map(list)
                .all(|parts| parts.iter().any(|part| allows(part, steps)));
        by_parts
            && match steps {
                [] => kinds.iter().any(|kind| may_be(schema, kind)),
                [step, rest @ ..] => {
                    (may_be(schema, "object") && allows(member(schema, step), rest))
                        || (may_be(schema, "array")
                            && position(step).is_some_and(|at| allows(item(schema, at), rest)))
                }
            }
    }
}

fn may_be(schema: &Value, kind: &str) -> bool {
    match &schema["type"] {
        Value::String(only) => only == kind,
        Value::Array(kinds) => kinds.iter().any(|it| it == kind),
        _ => true,
    }
}

/// The schema of an object's member, or null where that is not known.
fn member<'a>(schema: &'a Value, name: &str) -> &'a Value {
    match schema["properties"].get(name) {
        Some(declared) => declared,
        None if schema["patternProperties"].is_null() => &schema["additionalProperties"],
        None => &Value::Null,
    }
}

/// The schema of an array's item, or null where that is not known.
fn item(schema: &Value, at: usize) -> &Value {
    match (&schema["prefixItems"], &schema["items"]) {
        (Value::Array(listed), _) | (_, Value::Array(listed)) => {
            listed.get(at).unwrap_or(&Value::Null)
        }
        (_, each) => each,
    }
}
