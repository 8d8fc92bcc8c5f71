//! Logs go to standard error: JSON lines for a server, short lines for a person.

use super::stderr::Stderr;
use crate::{host::GUEST_TARGET, runtime::outgoing::OUTGOING_TARGET, storage::CALLS_TARGET};
use anyhow::{Context, Result};
use std::{collections::BTreeMap, fmt};
use tracing::{Event, Level, Subscriber, field::Field};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, format::Writer};
use tracing_subscriber::{EnvFilter, Layer, Registry, prelude::*, registry::LookupSpan};

/// A command prints its own error, so the storage layer need not log it too.
pub const COMMAND_FILTER: &str = "alga_host=warn,alga_host::storage=off";
pub const DEV_FILTER: &str = "alga_host=info,alga_host::calls=debug,alga_host::outgoing=debug,alga_host::storage=error,alga_host::jobs=info,alga_host::invocations=off";

pub fn as_json(filter: &str, traces: Option<impl Layer<Registry> + Send + Sync>) -> Result<()> {
    let filter = EnvFilter::try_new(filter).context("--log is not a filter such as \"info\"")?;
    let format = tracing_subscriber::fmt::layer().json().flatten_event(true).with_span_list(false);
    let log = format.with_writer(|| Stderr).log_internal_errors(false).with_filter(filter);
    tracing_subscriber::registry().with(traces).with(log).init();
    Ok(())
}

pub fn for_people(filter: &str) {
    let format = tracing_subscriber::fmt().with_env_filter(filter).with_writer(|| Stderr);
    format.log_internal_errors(false).event_format(Short).init();
}

/// The format for people: a label, a bar and the text, on each line.
struct Short;

impl<S, N> FormatEvent<S, N> for Short
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut fields = Fields::default();
        event.record(&mut fields);
        let mut take = |name| fields.0.remove(name);
        let (mut text, meta) = (take("message").unwrap_or_default(), event.metadata());
        let mut label = match (meta.target(), *meta.level()) {
            (GUEST_TARGET, _) => take("stream").unwrap_or_default(),
            (CALLS_TARGET, _) => "storage".to_owned(),
            (OUTGOING_TARGET, Level::DEBUG) => "fetch".to_owned(),
            (_, Level::ERROR) => "error".to_owned(),
            (_, Level::WARN) => "warning".to_owned(),
            _ => "host".to_owned(),
        };
        if let (Some(method), Some(path), Some(status)) =
            (take("method"), take("path"), take("status"))
        {
            // The console polls, and would bury everything else.
            let (served, is_guests) = (text == "served", path.starts_with("/api/ext"));
            if served && !is_guests {
                return Ok(());
            }
            let more = if served { String::new() } else { format!(": {text}") };
            (label, text) = ("http".to_owned(), format!("{method} {path} -> {status}{more}"));
        }
        text.extend(take("cause").map(|cause| format!("\n{cause}")));
        text.extend(take("hint").map(|hint| format!("\n{hint}")));
        // Every line gets the label, so a guest cannot pass its output off as the host's.
        text.lines().try_for_each(|line| writeln!(out, "{label:>7} | {line}"))
    }
}

#[derive(Default)]
struct Fields(BTreeMap<&'static str, String>);

impl tracing::field::Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.insert(field.name(), value.to_owned());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.0.insert(field.name(), format!("{value:?}"));
    }
}
