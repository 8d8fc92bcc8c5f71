//! Which draft a file is written in, when it does not say.

use super::walk;
use jsonschema::Draft;
use serde_json::Value;

const SINCE_2019: [&str; 8] = [
    "$defs",
    "$anchor",
    "dependentRequired",
    "dependentSchemas",
    "maxContains",
    "minContains",
    "unevaluatedItems",
    "unevaluatedProperties",
];
const SINCE_2020: [&str; 3] = ["prefixItems", "$dynamicRef", "$dynamicAnchor"];

pub fn metaschema(draft: Draft) -> Option<&'static str> {
    Some(match draft {
        Draft::Draft4 => "http://json-schema.org/draft-04/schema",
        Draft::Draft6 => "http://json-schema.org/draft-06/schema",
        Draft::Draft7 => "http://json-schema.org/draft-07/schema",
        Draft::Draft201909 => "https://json-schema.org/draft/2019-09/schema",
        Draft::Draft202012 => "https://json-schema.org/draft/2020-12/schema",
        _ => return None,
    })
}

/// The draft of a document that has a form which 2020-12 forbids: a list under `items`, or an anchor
/// in `$id`. It is never one that would pass over a check that the document asks for.
pub fn older_than_default(document: &mut Value) -> Option<Draft> {
    let (mut tuple, mut anchor, mut since_2019, mut since_2020) = (false, false, false, false);
    let mut only_defs = true;
    walk::subschemas(document, (), &mut |schema, ()| {
        let id = schema.get("$id").and_then(Value::as_str).unwrap_or_default();
        anchor |= id.split_once('#').is_some_and(|(_, name)| !name.is_empty());
        tuple |= schema.get("items").is_some_and(Value::is_array);
        for keyword in SINCE_2019.into_iter().filter(|it| schema.contains_key(*it)) {
            since_2019 = true;
            only_defs &= keyword == "$defs";
        }
        since_2020 |= SINCE_2020.iter().any(|it| schema.contains_key(*it));
    });
    if since_2020 {
        None
    } else if anchor {
        only_defs.then_some(Draft::Draft7)
    } else {
        tuple.then_some(if since_2019 { Draft::Draft201909 } else { Draft::Draft7 })
    }
}
