//! How subcommands show origins.

use super::output::table;
use crate::admin::OriginGrant;
use std::fmt::Display;

/// A table of an install's origins, with what is asked and what is granted.
pub fn listing(origins: &[OriginGrant]) -> String {
    if origins.is_empty() {
        "It may call no service.".into()
    } else {
        table(origins, "origin asked granted")
    }
}

/// A further line for a report, or nothing if there are no origins.
pub fn line(heading: &str, origins: &[impl Display]) -> String {
    let names: Vec<_> = origins.iter().map(ToString::to_string).collect();
    if names.is_empty() { String::new() } else { format!("\n{heading}: {}", names.join(", ")) }
}
