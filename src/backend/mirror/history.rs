//! Telling from their journals whether one copy of a tenant has every write that another has.
//!
//! A row's stamp is random, so two journals with the same stamp at a position agree up to there.

use crate::backend::driver::{Connection, Pools, Row, Statement, params};
use crate::model::{Millis, Result, Scope, StoreRef, access::TENANT_SCOPE};
use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};
use uuid::Uuid;

/// Actions that nobody asked of the tenant's data, so that a copy loses nothing with them.
pub(super) const BOOKKEEPING: [&str; 6] = [
    "expire",
    "bookkeeping",
    "tenant.move",
    "tenant.move-abort",
    "tenant.erase-copy",
    "tenant.recover",
];
/// Most operators' actions have no stamp, so their time stands in.
const PLACES: &str = "SELECT position, CASE WHEN stamp = 0 THEN at ELSE stamp END AS stamp \
                      FROM alga.journal WHERE tenant_id = $1 AND scope_id = $2";

impl Pools {
    /// Whether the complete copy here can be shown to have every write of the copy in `other`.
    pub async fn has_all_writes_of(&self, other: &Self, tenant: Uuid) -> Result<bool> {
        // The other is read first, since a mover may be bringing it up to date from here.
        let mut there = other.snapshot().await?;
        let Some(residence) = there.residence(tenant).await? else { return Ok(true) };
        let mut here = self.snapshot().await?;
        if let Some(stamp) = residence.handover.filter(|_| !residence.placement.is_served()) {
            let sql = "SELECT 1 FROM alga.journal WHERE tenant_id = $1 AND scope_id = 0 AND stamp = $2 \
                       UNION ALL SELECT 1 FROM alga.scopes WHERE tenant_id = $1 AND scope_id = 0 AND handover = $2";
            if here.exists(sql, &params![tenant, stamp]).await? {
                return Ok(true);
            }
        }
        let theirs = there.scopes_not_purged_in(&mut here, tenant).await?;
        let ours: BTreeMap<_, _> =
            here.all_scopes(tenant).await?.into_iter().map(|it| (it.id, it)).collect();
        let is_ahead = |it: &Scope| ours.get(&it.id).is_none_or(|ours| it.head > ours.head);
        let is_partial = !residence.is_complete();
        if theirs.iter().any(|it| it.install.is_some() && is_partial && is_ahead(it)) {
            return Ok(false);
        }

        let newest = format!(
            "{PLACES} AND action NOT IN ('{}') ORDER BY position DESC LIMIT 1",
            BOOKKEEPING.join("', '")
        );
        let ask = |it: &Scope| Statement::new(&*newest, params![tenant, it.id]);
        let found = there.send(&theirs.iter().map(ask).collect::<Vec<_>>()).await?;
        let (at_position, mut asked, mut stamps) =
            (format!("{PLACES} AND position = $3"), vec![], vec![]);
        for (scope, mut rows) in theirs.iter().zip(found) {
            let place = match rows.first_mut() {
                Some(row) => (row.get("position")?, row.get("stamp")?),
                None => there.trim_mark(tenant, scope).await?,
            };
            let mark = match ours.get(&scope.id) {
                Some(ours) if ours.trimmed >= place.0 => here.trim_mark(tenant, ours).await?,
                _ => (0, 0),
            };
            // A partial copy has taken no write of its own, so what the source has trimmed was its own.
            if place.0 > 0 && place != mark && !(is_partial && mark.0 > place.0) {
                // The rows of a namespace that has been closed are filed under its store.
                let filed_under =
                    scope.parent.filter(|_| scope.name.is_some() && !ours.contains_key(&scope.id));
                let params = params![tenant, filed_under.unwrap_or(scope.id), place.0];
                asked.push(Statement::new(&*at_position, params));
                stamps.push(Some(place.1));
            }
        }
        let stamp = |mut rows: Vec<Row>| rows.first_mut().map(|row| row.get("stamp")).transpose();
        let found: Result<Vec<Option<i64>>> =
            here.send(&asked).await?.into_iter().map(stamp).collect();
        Ok(found? == stamps)
    }
}

impl Connection {
    /// The position and stamp of the last row that a namespace's journal has dropped, or zeros.
    pub(super) async fn trim_mark(&mut self, tenant: Uuid, scope: &Scope) -> Result<(i64, i64)> {
        if scope.name.is_none() || scope.trimmed == 0 {
            return Ok((0, 0));
        }
        let sql = "SELECT trimmed_stamp FROM alga.scopes WHERE tenant_id = $1 AND scope_id = $2";
        Ok((scope.trimmed, self.one(sql, &params![tenant, scope.id], Row::only).await?))
    }

    /// When each of the tenant's purges happened, and to which install.
    async fn purges(&mut self, tenant: Uuid) -> Result<BTreeSet<(Millis, Uuid)>> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Purged {
            install_id: Uuid,
        }
        let sql = "SELECT at, detail FROM alga.journal WHERE tenant_id = $1 AND scope_id = 0 AND action = 'purge'";
        let read = |row: &mut Row| Ok((row.get("at")?, row.json::<Purged>("detail")?.install_id));
        Ok(self.all(sql, &params![tenant], read).await?.into_iter().collect())
    }

    /// This copy's scopes, less those of the installs that it or `other` has purged.
    pub(super) async fn scopes_not_purged_in(
        &mut self,
        other: &mut Self,
        tenant: Uuid,
    ) -> Result<Vec<Scope>> {
        // An id can be purged and installed again, so only the purges that this copy lacks count.
        let (known, theirs) = (self.purges(tenant).await?, other.purges(tenant).await?);
        let purged = BTreeSet::from_iter(theirs.difference(&known).map(|(_, id)| id));
        let still_there = BTreeSet::from_iter(
            other.installs(Some(tenant)).await?.iter().map(|it| it.store.scope),
        );
        let installs = self.installs(Some(tenant)).await?;
        let mut stores = BTreeSet::from_iter(installs.iter().map(|it| it.store.scope));
        for StoreRef { install, scope, .. } in installs.iter().map(|it| it.store) {
            if purged.contains(&install) && !still_there.contains(&scope) {
                stores.remove(&scope);
            }
        }
        let mut scopes = self.all_scopes(tenant).await?;
        scopes.retain(|it| {
            it.id == TENANT_SCOPE
                || [Some(it.id), it.parent].iter().flatten().any(|it| stores.contains(it))
        });
        Ok(scopes)
    }
}
