//! What the log and the metrics learn of a call. Of its URL that is only the origin, since a path or
//! a query may hold a key.

use super::failure::Failure;
use crate::metrics::{Phase, SPANS_TARGET, Spent};
use crate::model::{network::Origin, text::clipped};
use crate::storage::Services;
use bytes::Bytes;
use http::{Method, Response};
use rustls::CertificateError;
use std::time::Instant;
use tracing::{Span, field::Empty};
use uuid::Uuid;

/// The tracing target of calls: each at `debug`, and those that got no response at `warn`.
pub const OUTGOING_TARGET: &str = "alga_host::outgoing";

/// Counts its call when it is dropped, as cancelled unless it was finished.
pub struct Report<'a> {
    services: &'a Services,
    spent: &'a Spent,
    span: Span,
    install_id: Uuid,
    method: String,
    origin: Option<String>,
    started: Instant,
    outcome: &'static str,
}

const CANCELLED: &str = "cancelled";

impl<'a> Report<'a> {
    pub fn begin(
        services: &'a Services,
        spent: &'a Spent,
        install_id: Uuid,
        method: &Method,
        origin: Option<&Origin>,
    ) -> Self {
        let (method, origin): (String, _) =
            (clipped(method.as_str(), 16).into(), origin.map(Origin::to_string));
        // A guest may make up a method, and so put any text there.
        let known = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]
            .into_iter()
            .find(|it| *it == method);
        let span = tracing::trace_span!(
            target: SPANS_TARGET, "fetch", otel.kind = "client", http.request.method = known, origin,
            http.response.status_code = Empty, outcome = Empty,
        );
        Self {
            services,
            spent,
            span,
            install_id,
            method,
            origin,
            started: Instant::now(),
            outcome: CANCELLED,
        }
    }

    pub fn finish(mut self, result: Result<&Response<Bytes>, &Failure>) {
        self.outcome = result.map_or_else(Failure::outcome, |_| "ok");
        self.span.record(
            "http.response.status_code",
            result.ok().map(|it| i64::from(it.status().as_u16())),
        );
        match result {
            Ok(response) => self.trace(response.status().as_str()),
            Err(failure) => self.warn(failure),
        }
    }

    fn origin(&self) -> &str {
        self.origin.as_deref().unwrap_or("(no origin)")
    }

    fn trace(&self, result: &str) {
        let (Self { install_id, method, .. }, elapsed) = (self, self.started.elapsed());
        let origin = self.origin();
        tracing::debug!(target: OUTGOING_TARGET, %install_id, "{method} {origin} -> {result} ({elapsed:.1?})");
    }

    fn warn(&self, failure: &Failure) {
        let (Self { services, install_id, outcome, .. }, origin) = (self, self.origin());
        let is_denial = *outcome == "denied";
        if is_denial {
            services.metrics.denied.get_or_create(&[("lacking", "origin")]).inc();
        }
        if services.log_budget.admits_line(*install_id) {
            let (verb, hint) = (if is_denial { "denied" } else { "failed" }, self.hint(failure));
            tracing::warn!(
                target: OUTGOING_TARGET, %install_id, origin, outcome, hint,
                "outgoing call to {origin} {verb}: {failure}"
            );
        }
    }

    /// What would let the call through.
    fn hint(&self, failure: &Failure) -> Option<String> {
        let (install, origin) = (self.install_id, self.origin());
        Some(match failure {
            Failure::Unlisted { asked } => {
                let earlier: String = asked.iter().map(|it| format!("\"{it}\", ")).collect();
                format!(
                    "to allow it, put this line in \"capabilities\" in manifest.json:\n  \
                     \"alga.http\": {{ \"allow\": [{earlier}\"{origin}\"] }}"
                )
            }
            Failure::Revoked | Failure::Ungranted => {
                format!("to allow it: alga-host grant {install} --origin {origin}")
            }
            Failure::NotPublic { .. } => {
                format!("to allow it, run the host with --allow-private-origin {origin}")
            }
            Failure::Certificate(CertificateError::UnknownIssuer) => {
                "to trust a private authority, run the host with --outgoing-ca FILE".into()
            }
            _ => return None,
        })
    }
}

impl Drop for Report<'_> {
    fn drop(&mut self) {
        if self.outcome == CANCELLED {
            self.trace(CANCELLED);
        }
        self.span.record("outcome", self.outcome);
        self.spent.add(Phase::Services, self.started.elapsed());
        let metrics = &self.services.metrics;
        metrics.outgoing_calls.get_or_create(&[("outcome", self.outcome)]).inc();
        metrics.outgoing_seconds.observe(self.started.elapsed().as_secs_f64());
    }
}
