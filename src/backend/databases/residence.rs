//! What a tenant's row says of where the tenant lives.

use crate::backend::driver::{Connection, Pools, Row, Statement, from_row, params};
use crate::backend::journal::OperatorAction;
use crate::backend::locked::{Locked, random_id, read_placement};
use crate::model::{Actor, Placement, Residence, Result};
use std::collections::BTreeMap;
use uuid::Uuid;

/// A mover that has been silent for this long is taken to have died.
const LONGEST_SILENCE_MS: i64 = 600_000;
const RESIDENCES: &str =
    "SELECT tenant_id, placement, peer, turn, generation, handover, placed_at FROM alga.scopes";

pub(in crate::backend) fn residence_query(tenant: Uuid) -> Statement<'static> {
    Statement::new(format!("{RESIDENCES} WHERE tenant_id = $1 AND scope_id = 0"), params![tenant])
}

pub(in crate::backend) fn read_residence(row: &mut Row) -> Result<Residence> {
    Ok(from_row! { row => Residence {
        placement: read_placement(row)?, peer, turn, generation, handover,
        since: row.get("placed_at")?,
    }})
}

impl Connection {
    /// `None` if this database has no copy of the tenant.
    pub async fn residence(&mut self, tenant: Uuid) -> Result<Option<Residence>> {
        let mut found = self.send(&[residence_query(tenant)]).await?;
        found.iter_mut().flatten().next().map(read_residence).transpose()
    }

    /// The one row of a query, and the tenant's placement, in one round trip.
    pub(in crate::backend) async fn beside_placement<T>(
        &mut self,
        tenant: Uuid,
        query: Statement<'_>,
        read: fn(&mut Row) -> Result<T>,
    ) -> Result<Option<(T, Placement)>> {
        let mut results = self.send(&[query, residence_query(tenant)]).await?;
        let mut rows = results.iter_mut().flatten();
        let both = rows.next().zip(rows.next());
        both.map(|(row, tenant)| Ok((read(row)?, read_placement(tenant)?))).transpose()
    }

    /// The tenants here that are moving or have moved.
    pub async fn unsettled_tenants(&mut self) -> Result<BTreeMap<Uuid, Residence>> {
        let sql = format!("{RESIDENCES} WHERE placement IS NOT NULL OR generation > 0");
        let read = |row: &mut Row| Ok((row.get("tenant_id")?, read_residence(row)?));
        Ok(self.all(&sql, &[], read).await?.into_iter().collect())
    }
}

impl Pools {
    /// Says whether the tenant may be cleaned up here. A mover that has died no longer prevents that.
    pub async fn release_for_cleanup(&self, tenant: Uuid) -> Result<bool> {
        let mut reader = self.reader().await?;
        let Some(Residence { placement, since, .. }) = reader.residence(tenant).await? else {
            return Ok(false);
        };
        if placement != Placement::Followed {
            return Ok(placement.is_served());
        }
        // The difference is negative if the clock has stepped back.
        if (reader.now().await?.0 - since.0).abs() < LONGEST_SILENCE_MS {
            return Ok(false);
        }
        drop(reader);
        let mut locked = self.lock(tenant).await?;
        locked.bypass_journal().await?;
        locked.commit().await.map(|()| true)
    }
}

impl Locked {
    /// Replaces what this copy says of itself, as of now.
    pub async fn place(&mut self, residence: &Residence) -> Result<()> {
        let sql = "UPDATE alga.scopes SET placement = $2, peer = $3, turn = $4, generation = $5, \
                   handover = $6, placed_at = $7 WHERE tenant_id = $1 AND scope_id = 0";
        let Residence { placement, ref peer, turn, generation, handover, .. } = *residence;
        let (tenant, now) = (self.tenant, self.now().await?);
        self.placement = placement;
        let params = params![tenant, placement.to_stored(), peer, turn, generation, handover, now];
        self.run(sql, &params).await
    }

    /// This copy's residence.
    pub async fn own_residence(&mut self) -> Result<Residence> {
        let tenant = self.tenant;
        Ok(self.residence(tenant).await?.unwrap_or_default())
    }

    /// Journals that the tenant changes databases, and gives the row's stamp.
    pub async fn journal_handover(
        &mut self,
        actor: &Actor,
        what: OperatorAction<'_>,
    ) -> Result<i64> {
        self.journal(actor, what).await?;
        let sql = "UPDATE alga.journal SET stamp = $2 WHERE tenant_id = $1 AND scope_id = 0 \
                   AND position = (SELECT head FROM alga.scopes WHERE tenant_id = $1 AND scope_id = 0)";
        let (tenant, stamp) = (self.tenant, random_id());
        self.run(sql, &params![tenant, stamp]).await.map(|()| stamp)
    }

    /// Whatever changes records, tombstones, entries, masks or old journal rows, and does not journal
    /// each key, must call this. A mover then knows to compare the whole tenant again.
    pub async fn bypass_journal(&mut self) -> Result<()> {
        if self.placement != Placement::Followed {
            return Ok(());
        }
        self.placement = Placement::Leaving;
        let sql = "UPDATE alga.scopes SET placement = $2 WHERE tenant_id = $1 AND scope_id = 0";
        let params = params![self.tenant, Placement::Leaving.to_stored()];
        self.run(sql, &params).await
    }
}
