//! What each tenant has used over the last day, summed over hosts.
//!
//! It is kept in the database named main, so it needs no tenant's lock and no part in a move.

use super::driver::{Connection, Pools, Row, Statement, from_row, params};
use crate::model::{Millis, Result};
use std::collections::BTreeMap;
use uuid::Uuid;

const HOUR_MS: i64 = 3_600_000;
/// The current one included.
const HOURS: i64 = 24;
const SUMS: &str = "CAST(sum(invocations) AS bigint) AS invocations, CAST(sum(cpu_micros) AS bigint) AS cpu_micros, \
                    CAST(sum(storage_calls) AS bigint) AS storage_calls";

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub invocations: i64,
    pub cpu_micros: i64,
    pub storage_calls: i64,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        self.invocations += more.invocations;
        self.cpu_micros += more.cpu_micros;
        self.storage_calls += more.storage_calls;
    }
}

fn read_counts(row: &mut Row) -> Result<Counts> {
    Ok(from_row! { row => Counts { invocations, cpu_micros, storage_calls } })
}

fn first_hour() -> String {
    format!("{{now}} / {HOUR_MS} - {}", HOURS - 1)
}

impl Pools {
    /// Adds to the current hour, in the tenants' order so that two hosts cannot deadlock.
    pub async fn add_activity(&self, counts: &[(Uuid, Counts)]) -> Result<()> {
        let add = format!(
            "INSERT INTO alga.activity AS it (hour, tenant_id, invocations, cpu_micros, storage_calls) \
             VALUES ({{now}} / {HOUR_MS}, $1, $2, $3, $4) ON CONFLICT (hour, tenant_id) DO UPDATE \
             SET invocations = it.invocations + $2, cpu_micros = it.cpu_micros + $3, \
                 storage_calls = it.storage_calls + $4"
        );
        let trim = format!("DELETE FROM alga.activity WHERE hour < {}", first_hour());
        let added = counts.iter().map(|&(tenant, it)| {
            Statement::new(&add, params![tenant, it.invocations, it.cpu_micros, it.storage_calls])
        });
        let statements = Vec::from_iter(added.chain([Statement::new(&trim, Vec::new())]));
        self.writer(self.timeout()).await?.commit_together(&statements).await.map(drop)
    }

    pub async fn erase_activity(&self, tenant: Uuid) -> Result<()> {
        let erase =
            Statement::new("DELETE FROM alga.activity WHERE tenant_id = $1", params![tenant]);
        self.writer(self.timeout()).await?.commit_together(&[erase]).await.map(drop)
    }
}

impl Connection {
    pub async fn activity_by_tenant(&mut self) -> Result<BTreeMap<Uuid, Counts>> {
        let sql = format!(
            "SELECT tenant_id, {SUMS} FROM alga.activity WHERE hour >= {} GROUP BY tenant_id",
            first_hour()
        );
        let rows =
            self.all(&sql, &[], |row| Ok((row.get("tenant_id")?, read_counts(row)?))).await?;
        Ok(BTreeMap::from_iter(rows))
    }

    /// Each hour of the last day with its start, the oldest first.
    pub async fn activity_by_hour(&mut self, tenant: Uuid) -> Result<Vec<(Millis, Counts)>> {
        let last = self.now().await?.0 / HOUR_MS;
        let sql =
            format!("SELECT hour, {SUMS} FROM alga.activity WHERE tenant_id = $1 GROUP BY hour");
        let rows = self
            .all(&sql, &params![tenant], |row| Ok((row.get("hour")?, read_counts(row)?)))
            .await?;
        let counts = BTreeMap::<i64, _>::from_iter(rows);
        let of_hour =
            |hour| (Millis(hour * HOUR_MS), counts.get(&hour).copied().unwrap_or_default());
        Ok((last + 1 - HOURS..=last).map(of_hour).collect())
    }
}
