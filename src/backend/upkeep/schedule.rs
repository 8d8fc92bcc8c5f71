//! Knowing which tenants have something to clean up, without asking about each.
//!
//! When a tenant's next clean-up falls due follows from its rows. Those stay as they are for as long as
//! its version does, so only a tenant whose version has changed is looked at again.

use super::unused_indexes::unused_from;
use crate::backend::driver::{Connection, OPERATOR_TIMEOUT, Pools, params};
use crate::backend::history::OLDEST;
use crate::backend::locked::read_placement;
use crate::backend::scopes::{SCOPE_COLUMNS, read_scope};
use crate::model::limits::{
    KEEP_MUTATIONS_MS, KEEP_OPERATOR_ACTIONS_MS, KEEP_REMOVED_KEY_MS, KEEP_UNINSTALLED_MS,
};
use crate::model::{Millis, Placement, Result, access::TENANT_SCOPE};
use std::collections::{BTreeMap, HashMap};
use uuid::Uuid;

const TENANTS_PER_QUERY: usize = 1000;
const OWN: &str = "it.tenant_id = s.tenant_id AND it.scope_id = s.scope_id";

/// A sweeper's view of one database: each tenant's version, and when it next needs a visit.
#[derive(Default)]
pub struct Schedule(HashMap<Uuid, (i64, Option<Millis>)>);

impl Schedule {
    /// The tenants that are served from this database and need a visit now.
    pub async fn due(&mut self, pools: &Pools) -> Result<Vec<Uuid>> {
        let mut reader = pools.reader_within(OPERATOR_TIMEOUT).await?;
        let sql = "SELECT tenant_id, row_version, placement, {now} AS now FROM alga.scopes \
                   WHERE scope_id = 0 ORDER BY tenant_id";
        let (mut tenants, mut now) = (Vec::<(Uuid, i64)>::new(), Millis::default());
        for row in &mut reader.rows(sql, &[]).await? {
            now = row.get("now")?;
            if read_placement(row).is_ok_and(Placement::is_served) {
                tenants.push((row.get("tenant_id")?, row.get("row_version")?));
            }
        }
        let known =
            |&(tenant, version): &(Uuid, i64)| self.0.get(&tenant).filter(|it| it.0 == version);
        let mut next = HashMap::with_capacity(tenants.len());
        // Neighbours that have both changed share a query, as all tenants do at the start.
        for run in tenants.chunk_by(|a, b| known(a).is_none() && known(b).is_none()) {
            if let Some(unchanged) = known(&run[0]) {
                next.insert(run[0].0, *unchanged);
                continue;
            }
            for piece in run.chunks(TENANTS_PER_QUERY) {
                let due = reader.next_clean_ups(piece[0].0, piece[piece.len() - 1].0).await?;
                next.extend(
                    piece
                        .iter()
                        .map(|&(tenant, version)| (tenant, (version, due.get(&tenant).copied()))),
                );
            }
        }
        self.0 = next;
        Ok(self
            .0
            .iter()
            .filter(|(_, (_, due))| due.is_some_and(|it| it <= now))
            .map(|(it, _)| *it)
            .collect())
    }
}

impl Connection {
    /// When the next clean-up falls due, for those of the tenants from `first` to `last` that have any.
    async fn next_clean_ups(&mut self, first: Uuid, last: Uuid) -> Result<BTreeMap<Uuid, Millis>> {
        // Citus sends a statement to one worker only if it names one tenant.
        let range = if first == last { "= $1 AND $1 = $2" } else { "BETWEEN $1 AND $2" };
        let sql = format!(
            "SELECT tenant_id, {SCOPE_COLUMNS}, \
             (SELECT expires_at FROM alga.records it WHERE {OWN} AND expires_at IS NOT NULL \
              ORDER BY expires_at LIMIT 1) AS expiry, \
             (SELECT removed_at + {KEEP_REMOVED_KEY_MS} FROM alga.tombstones it WHERE {OWN} \
              AND masked_value IS NULL ORDER BY removed_at LIMIT 1) AS tombstone, \
             (SELECT at + {KEEP_MUTATIONS_MS} FROM alga.journal it WHERE {OWN} AND s.parent_id IS NOT NULL \
              AND (s.name IS NOT NULL OR NOT by_operator) \
              AND position > CASE WHEN s.name IS NULL THEN 0 ELSE s.trimmed_to END ORDER BY position LIMIT 1) AS mutation, \
             (SELECT at + {KEEP_OPERATOR_ACTIONS_MS} FROM alga.journal it WHERE it.tenant_id = s.tenant_id \
              AND s.scope_id = 0 AND by_operator ORDER BY at LIMIT 1) AS action, {OLDEST} AS history \
             FROM alga.scopes s WHERE tenant_id {range}"
        );
        let mut earliest = BTreeMap::new();
        let mut note = |tenant: Uuid, due: Millis| {
            earliest.entry(tenant).and_modify(|it| *it = due.min(*it)).or_insert(due);
        };
        for row in &mut self.rows(&sql, &params![first, last]).await? {
            let tenant = row.get("tenant_id")?;
            // The visit reports a damaged row, and the other tenants are swept all the same.
            let Ok(scope) = read_scope(row) else {
                note(tenant, Millis::default());
                continue;
            };
            for column in ["expiry", "tombstone", "mutation", "action"] {
                row.get::<Option<Millis>>(column)?.into_iter().for_each(|due| note(tenant, due));
            }
            if let Some(oldest) = row.get("history")? {
                note(tenant, scope.history.end_of(oldest));
            }
            if scope.history_excess(scope.history.reverting_until).is_some() {
                note(tenant, scope.history.reverting_until);
            }
            scope
                .indexes
                .iter()
                .filter_map(|it| unused_from(it.state))
                .for_each(|due| note(tenant, due));
            // A purge to finish, or a mover that may have died and would keep the journal from being trimmed.
            let is_disowned = scope.parent == Some(TENANT_SCOPE) && scope.install.is_none();
            if is_disowned || scope.placement == Placement::Followed {
                note(tenant, Millis::default());
            }
        }
        let sql = format!(
            "SELECT tenant_id, changed_at FROM alga.installs WHERE state = 'uninstalled' AND tenant_id {range}"
        );
        for row in &mut self.rows(&sql, &params![first, last]).await? {
            note(row.get("tenant_id")?, row.get::<Millis>("changed_at")?.plus(KEEP_UNINSTALLED_MS));
        }
        Ok(earliest)
    }
}

impl Pools {
    /// Says whether the tenant is this process's to sweep, because no other has just begun that.
    pub async fn claim_for_sweep(&self, tenant: Uuid, within_ms: i64) -> Result<bool> {
        // The last visit lies in the future if the clock has stepped back.
        let sql = "UPDATE alga.tenants SET swept_at = {now} WHERE tenant_id = $1 AND abs({now} - swept_at) >= $2 \
                   RETURNING 1";
        self.writer(self.timeout()).await?.exists(sql, &params![tenant, within_ms]).await
    }
}
