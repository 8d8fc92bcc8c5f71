//! The background sweeper. Any number of processes may run it: they claim tenants in turn.

use super::Operator;
use crate::{
    metrics::{Metrics, outcome},
    model::Result,
};
use serde::Serialize;
use std::time::Duration;
use utoipa::ToSchema;
use uuid::Uuid;

/// One tenant's backlog must not keep the sweeper from the others for long.
const PIECES_PER_VISIT: usize = 2000;
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// The report of `sweep`.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Swept {
    /// How many tenants were swept.
    pub tenants: usize,
}

/// Visits each tenant about once in `interval`, until dropped.
pub async fn run(operator: Operator, interval: Duration, metrics: &Metrics) {
    let interval_ms = interval.as_millis().try_into().unwrap_or(i64::MAX);
    loop {
        let tenants =
            operator.database.claim_for_sweep(interval_ms).await.unwrap_or_else(|error| {
                tracing::warn!(cause = error.cause(), "the sweeper cannot reach the database");
                Vec::new()
            });
        for &tenant in &tenants {
            let swept = operator.sweep(tenant).await;
            metrics.sweeps.get_or_create(&[("outcome", outcome(&swept))]).inc();
            if let Err(error) = swept {
                tracing::warn!(%tenant, %error, cause = error.cause(), "sweeping failed");
            }
        }
        if tenants.is_empty() {
            tokio::time::sleep(interval.min(LONGEST_PAUSE)).await;
        }
    }
}

impl Operator {
    /// Sweeps the tenant that is named, or else all of them.
    pub async fn sweep_tenants(&self, only: Option<&str>) -> Result<Swept> {
        let tenants = self.one_or_all_tenants(only).await?;
        for tenant in &tenants {
            self.sweep(tenant.tenant_id).await?;
        }
        Ok(Swept { tenants: tenants.len() })
    }

    /// Removes the tenant's expired records, old revisions and journal rows, unused indexes, and
    /// overdue installs.
    async fn sweep(&self, tenant: Uuid) -> Result<()> {
        for _ in 0..PIECES_PER_VISIT {
            if !self.database.cleaner.sweep_piece(tenant).await? {
                break;
            }
        }
        self.database.erase_unused_indexes(tenant).await?;
        self.finish_purges(tenant).await?;
        self.purge_overdue(tenant).await
    }
}
