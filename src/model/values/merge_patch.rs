//! JSON Merge Patch (RFC 7396) on text, so untouched members keep their exact form.

use super::json::{Member, members};
use std::collections::HashMap;

/// The target with the patch merged in. Both must be compact, valid and of bounded depth.
pub fn apply(target: &str, patch: &str) -> String {
    let Some(edits) = members(patch) else {
        return patch.to_owned();
    };
    let existing = members(target).unwrap_or_default();
    let (last_edit, last_existing) = (last_of_each_name(&edits), last_of_each_name(&existing));
    let mut merged = Vec::new();
    let mut keep = |member: &Member<'_>, value: &str| {
        merged.push(format!("{}:{value}", member.written_name));
    };
    for (at, member) in existing.iter().enumerate() {
        let name = member.name.as_slice();
        match last_edit.get(name).map(|&found| edits[found].value) {
            None => keep(member, member.value),
            Some(new) if new != "null" && last_existing[name] == at => {
                keep(member, &apply(member.value, new));
            }
            Some(_) => {}
        }
    }
    for (at, member) in edits.iter().enumerate() {
        let name = member.name.as_slice();
        if member.value != "null" && last_edit[name] == at && !last_existing.contains_key(name) {
            keep(member, &apply("null", member.value));
        }
    }
    format!("{{{}}}", merged.join(","))
}

/// Where a name is repeated, JSON readers keep the last, so that is the one a patch means.
fn last_of_each_name<'a>(members: &'a [Member<'_>]) -> HashMap<&'a [u8], usize> {
    members.iter().enumerate().map(|(at, member)| (member.name.as_slice(), at)).collect()
}
