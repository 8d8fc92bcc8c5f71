//! What the process counts, for Prometheus. No label names a tenant, so their number is bounded.

mod spent;

pub use spent::{Phase, Spent, Times};

use crate::model::Result;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use prometheus_client::registry::Registry;
use std::sync::LazyLock;

/// The tracing target of the spans that exist only for traces. No field of one may hold a key or a value.
pub const SPANS_TARGET: &str = "alga_host::spans";

/// A process has one log, however many hosts it has.
pub static DROPPED_LOG_LINES: LazyLock<Counter> = LazyLock::new(Counter::default);

/// A name and a value. Both are static, so no caller's text can become one.
type Label = (&'static str, &'static str);

/// One host's counters and histograms. [`Metrics::render`] says what each of them counts.
pub struct Metrics {
    pub storage_calls: Family<[Label; 2], Counter>,
    pub storage_seconds: Family<[Label; 1], Histogram, fn() -> Histogram>,
    pub denied: Family<[Label; 1], Counter>,
    pub invocations: Family<[Label; 1], Counter>,
    pub invocation_seconds: Histogram,
    pub outgoing_calls: Family<[Label; 1], Counter>,
    pub outgoing_seconds: Histogram,
    pub instances: Gauge,
    pub compilations: Counter,
    pub http_requests: Family<[(&'static str, u16); 1], Counter>,
    pub jobs: Family<[Label; 1], Counter>,
    pub jobs_backlog: Gauge,
    pub jobs_backlog_age_seconds: Gauge,
    pub sweeps: Family<[Label; 1], Counter>,
}

fn seconds() -> Histogram {
    Histogram::new(exponential_buckets(0.0001, 2.5, 13))
}

pub fn outcome<T>(result: &Result<T>) -> &'static str {
    result.as_ref().map_or_else(|error| error.code().as_str(), |_| "OK")
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            storage_calls: Family::default(),
            storage_seconds: Family::new_with_constructor(seconds),
            denied: Family::default(),
            invocations: Family::default(),
            invocation_seconds: seconds(),
            outgoing_calls: Family::default(),
            outgoing_seconds: seconds(),
            instances: Gauge::default(),
            compilations: Counter::default(),
            http_requests: Family::default(),
            jobs: Family::default(),
            jobs_backlog: Gauge::default(),
            jobs_backlog_age_seconds: Gauge::default(),
            sweeps: Family::default(),
        }
    }

    pub fn render(&self) -> String {
        let mut all = Registry::with_prefix("alga");
        macro_rules! register {
            ($($name:ident: $help:literal,)*) => {
                $(all.register(stringify!($name), $help, self.$name.clone());)*
            };
        }
        register! {
            storage_calls: "Storage calls by operation and outcome",
            storage_seconds: "Time in storage calls",
            denied: "Calls that lacked a grant, a credential or an origin",
            invocations: "Invocations by outcome",
            invocation_seconds: "Time in guests",
            outgoing_calls: "Guests' HTTP calls by outcome",
            outgoing_seconds: "Time in those calls",
            instances: "Instance slots in use",
            compilations: "Components compiled or read from the disk cache",
            http_requests: "HTTP responses by status",
            jobs: "Runs of jobs by outcome",
            jobs_backlog: "Unfinished jobs of the installs that have any due or running",
            jobs_backlog_age_seconds: "How long the oldest due job that this host knows of has waited",
            sweeps: "Sweeps of a tenant by outcome",
        }
        let dropped = DROPPED_LOG_LINES.clone();
        all.register("log_lines_dropped", "Log lines that their reader did not take", dropped);
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &all);
        text
    }
}
