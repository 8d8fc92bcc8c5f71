//! Sends the host's spans to a collector, over OTLP. Log lines never go with them, since those may
//! hold what a guest has printed.

use crate::{Config, runtime::outgoing::Client};
use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http::{Request, Response};
use opentelemetry::trace::TracerProvider;
use opentelemetry_http::{HttpClient, HttpError};
use opentelemetry_otlp::{SpanExporter, WithHttpConfig};
use opentelemetry_sdk::{Resource, trace::SdkTracerProvider};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{env, fmt, time::Duration};
use tokio::{runtime::Handle, time::timeout};
use tracing_subscriber::{Layer, Registry, filter::filter_fn};

pub const ENDPOINT_VARIABLES: [&str; 2] =
    ["OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "OTEL_EXPORTER_OTLP_ENDPOINT"];
pub const HEADER_VARIABLES: [&str; 2] =
    ["OTEL_EXPORTER_OTLP_TRACES_HEADERS", "OTEL_EXPORTER_OTLP_HEADERS"];
/// The standard's ways to turn traces off, which the SDK does not read.
const OFF: [(&str, &str); 2] = [("OTEL_SDK_DISABLED", "true"), ("OTEL_TRACES_EXPORTER", "none")];
const EXPORT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a host that stops waits for its last spans to leave.
const LAST_EXPORT: Duration = Duration::from_secs(1);

/// Spans wait in a bounded queue for a thread of their own, and are dropped when that is full.
pub struct Traces(SdkTracerProvider);

impl Traces {
    /// Nothing, unless a variable names a collector.
    pub fn start(config: &Config) -> Result<Option<Self>> {
        let given =
            ENDPOINT_VARIABLES.into_iter().find_map(|name| Some((name, env::var(name).ok()?)));
        let is_off = |(name, off): &(&str, &str)| {
            env::var(name).is_ok_and(|it| it.eq_ignore_ascii_case(off))
        };
        let Some((name, url)) = given.filter(|_| !OFF.iter().any(is_off)) else { return Ok(None) };
        let is_web = url::Url::parse(&url).is_ok_and(|it| matches!(it.scheme(), "http" | "https"));
        ensure!(
            is_web,
            "{name} must be an http:// or https:// URL, of a collector that takes http/protobuf"
        );
        let client = config.clone().trimmed().client()?;
        let collector = Collector { client, runtime: Handle::current(), is_down: false.into() };
        let exporter = SpanExporter::builder().with_http().with_http_client(collector).build();
        let service = env::var("OTEL_SERVICE_NAME").unwrap_or_else(|_| "alga-host".into());
        let provider = SdkTracerProvider::builder()
            .with_resource(Resource::builder().with_service_name(service).build())
            .with_batch_exporter(exporter.context("the OTEL_ variables are unusable")?);
        Ok(Some(Self(provider.build())))
    }

    pub fn layer(&self) -> impl Layer<Registry> + use<> {
        let layer = tracing_opentelemetry::layer().with_tracer(self.0.tracer("alga-host"));
        let layer = layer.with_location(false).with_threads(false).with_tracked_inactivity(false);
        layer.with_filter(filter_fn(|it| it.is_span() && it.target().starts_with("alga_host")))
    }

    pub async fn stop(self) {
        let stopped =
            tokio::task::spawn_blocking(move || self.0.shutdown_with_timeout(LAST_EXPORT));
        let _ = timeout(LAST_EXPORT, stopped).await;
    }
}

struct Collector {
    client: Arc<Client>,
    runtime: Handle,
    is_down: AtomicBool,
}

impl fmt::Debug for Collector {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Collector").finish_non_exhaustive()
    }
}

#[async_trait::async_trait]
impl HttpClient for Collector {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let client = self.client.clone();
        let send = async move { timeout(EXPORT_TIMEOUT, client.send_to_collector(request)).await };
        let sent =
            self.runtime.spawn(send).await?.unwrap_or_else(|_| Err("it does not answer".into()));
        let failure = match &sent {
            Ok(it) => (!it.status().is_success()).then(|| format!("it answers {}", it.status())),
            Err(why) => Some(why.clone()),
        };
        if !self.is_down.swap(failure.is_some(), Relaxed) && failure.is_some() {
            tracing::warn!(cause = failure, "traces do not reach their collector");
        }
        Ok(sent?)
    }
}
