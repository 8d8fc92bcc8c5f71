//! The background sweeper. Any number of processes may run it: they claim tenants in turn.

use crate::admin::{Admin, PlacedTenant, secrets::upgrades as secrecy};
use crate::backend::{Database, Schedule};
use crate::metrics::{Metrics, outcome};
use crate::model::{Result, StoreRef};
use futures_util::future::{join_all, join4};
use std::time::{Duration, Instant};
use uuid::Uuid;

/// One tenant's backlog must not keep the sweeper from the others for long.
const PIECES_PER_VISIT: usize = 2000;

/// The report of `sweep`.
#[apply(crate::admin::report)]
pub struct Swept {
    /// How many tenants were swept.
    pub tenants: usize,
}

/// Visits the tenants that have something due, once in each `interval`, until dropped.
pub(crate) async fn run(admin: Admin, interval: Duration, metrics: &Metrics) {
    // Each database by itself, so that one that hangs holds up no other.
    let databases = admin.databases.all().iter();
    let upkeep = |database| {
        join4(
            keep_sweeping(&admin, database, interval, metrics),
            secrecy::keep_wiping(database, interval),
            admin.keep_finishing_imports(database, interval),
            admin.keep_converting(database, interval),
        )
    };
    join_all(databases.map(|database| upkeep(database))).await;
}

async fn keep_sweeping(admin: &Admin, database: &Database, interval: Duration, metrics: &Metrics) {
    let mut schedule = Schedule::default();
    let claim_ms = (interval / 2).as_millis().try_into().unwrap_or(i64::MAX);
    loop {
        let started = Instant::now();
        let due = async {
            database.open().await?;
            schedule.due(database).await
        };
        let tenants = due.await.unwrap_or_else(|error| {
            tracing::warn!(
                database = database.name,
                cause = error.cause(),
                "the sweeper cannot reach the database"
            );
            Vec::new()
        });
        for tenant in tenants {
            let swept = match database.claim_for_sweep(tenant, claim_ms).await {
                Ok(false) => continue,
                Ok(true) => admin.visit(database, tenant).await,
                Err(error) => Err(error),
            };
            metrics.sweeps.get_or_create(&[("outcome", outcome(&swept))]).inc();
            if let Err(error) = swept {
                tracing::warn!(%tenant, %error, cause = error.cause(), "sweeping failed");
            }
        }
        tokio::time::sleep(interval.saturating_sub(started.elapsed())).await;
    }
}

impl Admin {
    /// Removes what has expired, for one tenant or all.
    pub async fn sweep(&self, only: Option<&str>) -> Result<Swept> {
        let tenants = self.one_or_all_tenants(only).await?;
        // One tenant's failure is reported once the others are done.
        let mut outcome = Ok(Swept { tenants: tenants.len() });
        for PlacedTenant { tenant, database, .. } in &tenants {
            let swept = async {
                self.visit(&*self.databases.opened(database).await?, tenant.tenant_id).await
            };
            let swept = swept.await.map_err(|it| it.at(format!("tenant {}", tenant.tenant_id)));
            outcome = outcome.and_then(|done| swept.map(|()| done));
        }
        if only.is_none() {
            self.finish_all_imports().await?;
        }
        for database in self.databases.reachable().await?.databases {
            let is_meant =
                |store: &StoreRef| tenants.iter().any(|it| it.tenant.tenant_id == store.tenant);
            let converted = self.finish_conversions(&database, is_meant).await;
            outcome = outcome.and_then(|done| converted.map(|()| done));
            self.databases.blame(&database, database.wipe().await)?;
        }
        outcome
    }

    /// Removes the tenant's expired records, old revisions and journal rows, unused indexes and files, and
    /// overdue installs. All that waits while the tenant is being moved.
    async fn visit(&self, database: &Database, tenant: Uuid) -> Result<()> {
        // A tenant that an import is still creating is not found.
        let is_whole = database.reader().await?.tenant(&tenant.to_string()).await?.is_some();
        if !is_whole || !database.release_for_cleanup(tenant).await? {
            return Ok(());
        }
        for _ in 0..PIECES_PER_VISIT {
            if !database.cleaner.sweep_piece(tenant).await? {
                break;
            }
        }
        database.erase_loose_files(tenant, false).await?;
        database.erase_unused_indexes(tenant).await?;
        self.finish_purges(tenant).await?;
        self.purge_overdue(tenant).await
    }
}
