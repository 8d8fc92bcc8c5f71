//! What is logged, traced and counted of each invocation.

use crate::backend::Counts;
use crate::metrics::{SPANS_TARGET, Spent, Times};
use crate::model::{Error, Result, StoreRef};
use crate::{runtime::Outcome, storage::Services};
use std::time::Instant;
use tracing::{Span, field::Empty};

/// The tracing target of the line that says where an invocation's time went.
const INVOCATIONS_TARGET: &str = "alga_host::invocations";

/// It is settled when it is dropped, so that an invocation whose client has left counts too.
pub struct Account<'a> {
    services: &'a Services,
    store: StoreRef,
    spent: &'a Spent,
    started: Instant,
    status: Option<u16>,
    pub span: Span,
}

impl<'a> Account<'a> {
    pub fn open(services: &'a Services, store: StoreRef, spent: &'a Spent) -> Self {
        let span = tracing::trace_span!(
            target: SPANS_TARGET, "invocation", status = Empty, waiting_micros = Empty,
            loading_micros = Empty, computing_micros = Empty,
        );
        Self { services, store, spent, started: Instant::now(), status: None, span }
    }

    pub fn close(mut self, ran: &Result<Outcome>) {
        let response = ran.as_ref().and_then(|it| it.response.as_ref());
        self.status = Some(response.map_or_else(Error::status, |it| it.status().as_u16()));
    }
}

impl Drop for Account<'_> {
    fn drop(&mut self) {
        let Times { waiting, loading, computing, storage, services } = self.spent.times();
        let (StoreRef { tenant, install, .. }, status) = (self.store, self.status);
        let counts = Counts { invocations: 1, cpu_micros: computing as i64, storage_calls: 0 };
        self.services.activity.count(tenant, counts);
        tracing::record_all!(
            self.span,
            status = status.map(i64::from),
            waiting_micros = waiting as i64,
            loading_micros = loading as i64,
            computing_micros = computing as i64,
        );
        tracing::info!(
            target: INVOCATIONS_TARGET, tenant_id = %tenant, install_id = %install, status,
            micros = self.started.elapsed().as_micros() as u64, waiting_micros = waiting,
            loading_micros = loading, computing_micros = computing, storage_micros = storage,
            services_micros = services, "invoked"
        );
    }
}
