//! Finds a `$ref` that leads to something other than a schema, on which the graph library panics.

use jsonschema::{Registry, Uri};
use serde_json::Value;
use std::collections::HashSet;

const KEYWORDS: [&str; 3] = ["$ref", "$dynamicRef", "$recursiveRef"];

/// Looks under every member, keyword or not, so that it cannot miss one that the library follows.
pub fn find_stray(registry: &Registry<'_>, base: &Uri<String>) -> Option<String> {
    let root = registry.resolver(base.clone()).lookup("").ok()?;
    let (mut pending, mut seen) = (vec![root.into_inner()], HashSet::new());
    while let Some((value, resolver, draft)) = pending.pop() {
        if !seen.insert(std::ptr::from_ref(value)) {
            continue;
        }
        for reference in KEYWORDS.iter().filter_map(|keyword| value.get(keyword)?.as_str()) {
            // One that leads nowhere is the library's to report.
            let Ok(target) = resolver.lookup(reference) else { continue };
            if !matches!(target.contents(), Value::Object(_) | Value::Bool(_)) {
                return Some(reference.to_owned());
            }
            pending.push(target.into_inner());
        }
        let members = value.as_object().into_iter().flat_map(|members| members.values());
        for child in members.chain(value.as_array().into_iter().flatten()) {
            let draft = draft.detect(child);
            let inner = resolver.in_subresource(draft.create_resource_ref(child));
            pending.push((child, inner.unwrap_or_else(|_| resolver.clone()), draft));
        }
    }
    None
}
