//! `grant` and `revoke` with `--origin`, and how other verbs show origins.

use super::{
    options::Globals,
    output::{Report, remark, table},
};
use crate::{
    model::network::{Decision, OriginPattern},
    operator::describe_origins,
};
use anyhow::Result;
use serde_json::{Value, json};
use uuid::Uuid;

pub async fn decide(
    globals: &Globals,
    install: Uuid,
    written: &[String],
    granted: bool,
) -> Result<Report> {
    let parse = |text: &String| OriginPattern::parse("origin", text);
    let origins = written.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
    let decision = if granted { Decision::Granted } else { Decision::Revoked };
    let (before, after) =
        globals.operator().await?.decide_origins(install, &origins, decision).await?;
    // A misspelt origin would otherwise pass for a revocation that has worked.
    let idle = origins.iter().filter(|origin| !granted && !before.allows_any_of(origin));
    let warnings: Vec<_> = idle
        .map(|origin| format!("the install could not call {origin} before either; it stays revoked for later versions"))
        .collect();
    warnings.iter().for_each(|warning| remark(&format!("warning: {warning}")));
    let now = describe_origins(&after);
    Ok(Report::new(
        json!({"installId": install, "origins": now, "warnings": warnings}),
        listing(&now),
    ))
}

/// A table of what [`describe_origins`] gives.
pub fn listing(origins: &Value) -> String {
    if origins.as_array().is_none_or(Vec::is_empty) {
        return "It may call no service.".into();
    }
    table(origins, &[("ORIGIN", "/origin"), ("ASKED", "/asked"), ("GRANTED", "/granted")])
}

/// A further line for a report, or nothing if there are no origins.
pub fn line(heading: &str, origins: &[OriginPattern]) -> String {
    let names: Vec<_> = origins.iter().map(OriginPattern::to_string).collect();
    if names.is_empty() { String::new() } else { format!("\n{heading}: {}", names.join(", ")) }
}
