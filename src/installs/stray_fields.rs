//! The fields of a manifest that the host does not read.
//!
//! The platform's manifests carry many, which ask nothing of the host. But one that is misspelt or
//! misplaced does ask for something, and passing over it would install less than the author meant.

use crate::model::text::{clipped, quoted};
use crate::model::{Error, Result, input::spelling::meant, values::json::members};
use serde_json::value::RawValue;

const STORAGE: &str = "alga.storage";
const HTTP: &str = "alga.http";
const MAX_WARNINGS: usize = 20;

/// The fields of one kind of object, and how messages say where that is.
struct Level {
    fields: &'static [&'static str],
    place: &'static str,
}

/// From the outside in as far as an index, and then the other capabilities.
const LEVELS: [Level; 7] = [
    Level {
        fields: &["name", "version", "entry", "onUpgrade", "capabilities"],
        place: "at the top level",
    },
    Level { fields: &[STORAGE, HTTP, "alga.jobs", "alga.routes"], place: "in \"capabilities\"" },
    Level { fields: &["namespaces"], place: "in \"alga.storage\", within \"capabilities\"" },
    Level {
        fields: &[
            "name",
            "access",
            "schemaReference",
            "assertFormats",
            "indexes",
            "secret",
            "historyDays",
            "totals",
            "files",
        ],
        place: "in each of the \"namespaces\"",
    },
    Level {
        fields: &["name", "fields", "unique", "each"],
        place: "in each of a namespace's \"indexes\"",
    },
    Level { fields: &["allow"], place: "in \"alga.http\", within \"capabilities\"" },
    Level { fields: &["queues", "schedules"], place: "in \"alga.jobs\", within \"capabilities\"" },
];
const TOP: usize = 0;
const CAPABILITIES: usize = 1;
const WITHIN_HTTP: usize = 5;

/// What other tools call our fields.
const OTHER_NAMES: [(&str, &str); 10] = [
    ("entrypoint", "entry"),
    ("schema", "schemaReference"),
    ("schemaref", "schemaReference"),
    ("index", "indexes"),
    ("indices", "indexes"),
    ("allowed", "allow"),
    ("allowedhosts", "allow"),
    ("allowlist", "allow"),
    ("hosts", "allow"),
    ("origins", "allow"),
];
/// These are spelt almost as ours are, but name other things.
const LOOKALIKES: [&str; 3] = ["alga.ftp", "alga.sftp", "alga.smtp"];

/// Refuses a near miss, and returns the warnings. Text of the wrong shape is left to the parser.
pub fn check(manifest: &str) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    check_object(manifest, TOP, "", &mut warnings)?;
    warnings.truncate(MAX_WARNINGS);
    Ok(warnings)
}

fn check_object(text: &str, depth: usize, path: &str, warnings: &mut Vec<String>) -> Result<()> {
    let (Some(level), Some(members)) = (LEVELS.get(depth), members(text)) else { return Ok(()) };
    let present: Vec<_> = (level.fields.iter().copied())
        .filter(|field| members.iter().any(|it| it.name == field.as_bytes()))
        .collect();
    for member in &members {
        let name = String::from_utf8_lossy(&member.name);
        let field = format!("{path}{}", clipped(&name, 100));
        if level.fields.contains(&&*name) {
            match &*name {
                "capabilities" | STORAGE => {
                    check_object(member.value, depth + 1, &format!("{field}."), warnings)?;
                }
                HTTP => check_object(member.value, WITHIN_HTTP, &format!("{field}."), warnings)?,
                "namespaces" | "indexes" => {
                    let items: Vec<&RawValue> =
                        serde_json::from_str(member.value).unwrap_or_default();
                    for (at, item) in items.iter().enumerate() {
                        check_object(item.get(), depth + 1, &format!("{field}[{at}]."), warnings)?;
                    }
                }
                _ => {}
            }
        } else if let Some(intended) = intended(&name, level) {
            let complaint =
                format!("{} is not a field; did you mean {intended:?}?", quoted(&field));
            // "sentry" is not a try at "entry" if that is there too, or if it holds no text.
            let is_text = depth == TOP && intended != "capabilities";
            if !is_text || (member.value.starts_with('"') && !present.contains(&intended)) {
                return Err(Error::invalid(&field, complaint));
            }
            warnings.extend(member.value.starts_with('"').then_some(complaint));
        } else if let Some(home) = home_of(&name, member.value, depth) {
            return Err(Error::invalid(&field, format!("{} belongs {home}", quoted(&field))));
        } else if depth == CAPABILITIES {
            let name = quoted(&name);
            warnings.push(format!(
                "capability {name} is unknown and grants nothing; this host has {:?}",
                level.fields
            ));
        }
    }
    Ok(())
}

/// The field of this level that a name is a misspelling of, or another tool's word for.
fn intended(name: &str, level: &Level) -> Option<&'static str> {
    if LOOKALIKES.contains(&name) {
        return None;
    }
    let plain = name.to_lowercase().replace(['-', '_'], "");
    let renamed =
        OTHER_NAMES.iter().find(|(other, ours)| *other == plain && level.fields.contains(ours));
    renamed.map(|(_, ours)| *ours).or_else(|| meant(name, level.fields.iter().copied()))
}

/// Where a field belongs, if it is one that nothing but this host would have.
fn home_of(name: &str, value: &str, depth: usize) -> Option<&'static str> {
    let is_common = ["name", "version", "access", "fields", "unique", "files"].contains(&name)
        || (name == "secret" && value != "true")
        || (["allow", "queues", "schedules"].contains(&name) && depth == TOP);
    let home =
        LEVELS.iter().enumerate().find(|(at, level)| *at != depth && level.fields.contains(&name));
    home.filter(|_| !is_common).map(|(_, level)| level.place)
}
