//! How verbs show origins.

use super::output::table;
use serde_json::Value;
use std::fmt::Display;

/// A table of an install's origins, with what is asked and what is granted.
pub fn listing(origins: &Value) -> String {
    if origins.as_array().is_none_or(Vec::is_empty) {
        return "It may call no service.".into();
    }
    table(origins, &[("ORIGIN", "/origin"), ("ASKED", "/asked"), ("GRANTED", "/granted")])
}

/// A further line for a report, or nothing if there are no origins.
pub fn line(heading: &str, origins: &[impl Display]) -> String {
    let names: Vec<_> = origins.iter().map(ToString::to_string).collect();
    if names.is_empty() { String::new() } else { format!("\n{heading}: {}", names.join(", ")) }
}
