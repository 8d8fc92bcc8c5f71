//! Masking requests and their holds on keys.
//!
//! Whether a record is masked is copied onto its row, and whether a namespace has any masks onto
//! its scope, so reads and writes learn it from rows that they fetch anyway.

mod notes;

pub use notes::MaskNote;

use super::driver::{Connection, Row, Statement, from_row, params};
use super::read::records::{BY_KEY, add_hold};
use super::{locked::Locked, write::Wanted};
use crate::model::{Error, Hold, Millis, Result, Scope, ScopeId, StoreRef};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use utoipa::ToSchema;
use uuid::Uuid;

/// A refusal names no more than this many of a namespace's masked keys.
const MASKS_NAMED: usize = 100;

/// A request to hold records, for a legal or policy reason.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct MaskRequest {
    /// What extensions see of it.
    pub request_id: Uuid,
    /// Its name, which only operators see.
    pub slug: String,
    /// When it was opened.
    pub created_at: Millis,
    /// Absent while it is open.
    pub withdrawn_at: Option<Millis>,
}

impl MaskRequest {
    /// Refuses unless this is the request that a database has under its slug.
    pub(crate) fn check_is(&self, here: Option<&Self>) -> Result<()> {
        if here.is_some_and(|it| it.request_id == self.request_id) {
            return Ok(());
        }
        let message = format!("another masking request here has the slug {:?}", self.slug);
        Err(Error::invalid("slug", message))
    }
}

/// One request's state for one key, with the names and the ids of the key's place.
pub struct MaskRow {
    pub store: StoreRef,
    pub scope: ScopeId,
    pub namespace: String,
    pub key: String,
    pub request_id: Uuid,
    pub state: String,
}

/// A key, a request, and its new state for that key; `None` takes the key out of the request.
pub type MaskChange<'a> = (&'a str, Uuid, Option<&'a str>);

const REQUESTS: &str = "SELECT request_id, slug, created_at, withdrawn_at FROM alga.mask_requests";
const MASKS: &str = "SELECT scope_id, key, request_id, state FROM alga.masks";
const IN_NAMESPACE: &str = "tenant_id = $1 AND scope_id = $2";

fn read_request(row: &mut Row) -> Result<MaskRequest> {
    Ok(from_row! { row => MaskRequest { request_id, slug, created_at, withdrawn_at } })
}

/// Gives masks their places and their order, and leaves out those of a store that is being purged.
/// As a join, this makes a planner without statistics read all scopes for each mask.
fn read_masks(tenant: Uuid, scopes: &[Scope], rows: Vec<Row>) -> Result<Vec<MaskRow>> {
    let (scopes, mut masks) =
        (BTreeMap::from_iter(scopes.iter().map(|it| (it.id, it))), Vec::new());
    let place = |id| {
        let namespace = scopes.get(&id)?;
        let store = scopes.get(&namespace.parent?)?;
        Some((
            StoreRef { tenant, install: store.install?, scope: store.id },
            namespace.name.clone()?,
        ))
    };
    for mut row in rows {
        let (scope, key) = (row.get("scope_id")?, row.get("key")?);
        let (request_id, state) = (row.get("request_id")?, row.get("state")?);
        if let Some((store, namespace)) = place(scope) {
            masks.push(MaskRow { store, scope, namespace, key, request_id, state });
        }
    }
    masks.sort_by_cached_key(|it| {
        (it.store.install, it.namespace.clone(), it.key.clone(), it.request_id)
    });
    Ok(masks)
}

impl Connection {
    /// The holds in force on those of the keys that have any.
    pub async fn holds(
        &mut self,
        tenant: Uuid,
        namespace: ScopeId,
        keys: &[&str],
    ) -> Result<BTreeMap<String, Vec<Hold>>> {
        let wanted = keys.iter().map(|key| params![tenant, namespace, *key].into()).collect();
        let select = "SELECT key, request_id, state FROM alga.masks";
        let mut holds = BTreeMap::<String, Vec<Hold>>::new();
        for row in &mut self.look_up(select, BY_KEY, wanted).await? {
            add_hold(holds.entry(row.get("key")?).or_default(), row)?;
        }
        holds.retain(|_, holds| !holds.is_empty());
        Ok(holds)
    }

    /// The first of the holds that cover stored content in a store, whether live or kept past its expiry.
    pub async fn masked_content(
        &mut self,
        tenant: Uuid,
        store: ScopeId,
    ) -> Result<BTreeMap<String, Vec<Hold>>> {
        let same_key = format!("{IN_NAMESPACE} AND key = m.key");
        let sql = format!(
            "SELECT key, request_id, state FROM alga.masks m WHERE {IN_NAMESPACE} AND state <> 'visible' \
             AND ((SELECT 1 FROM alga.records WHERE {same_key}) = 1 \
               OR (SELECT masked_value IS NOT NULL FROM alga.tombstones WHERE {same_key})) \
             ORDER BY key LIMIT {MASKS_NAMED}"
        );
        let mut holds = BTreeMap::<String, Vec<Hold>>::new();
        for namespace in self.namespaces(tenant, store).await? {
            for row in &mut self.rows(&sql, &params![tenant, namespace.id]).await? {
                add_hold(holds.entry(row.get("key")?).or_default(), row)?;
            }
        }
        Ok(holds)
    }

    pub async fn masks_in_store(&mut self, tenant: Uuid, store: ScopeId) -> Result<Vec<MaskRow>> {
        let (mut scopes, mut rows) = (self.namespaces(tenant, store).await?, Vec::new());
        let sql = format!("{MASKS} WHERE {IN_NAMESPACE}");
        for namespace in &scopes {
            rows.extend(self.rows(&sql, &params![tenant, namespace.id]).await?);
        }
        scopes.extend(self.scope(tenant, store).await?);
        read_masks(tenant, &scopes, rows)
    }

    pub async fn masks_of_tenant(&mut self, tenant: Uuid, request: Uuid) -> Result<Vec<MaskRow>> {
        let sql = format!("{MASKS} WHERE tenant_id = $1 AND (request_id = $2) IS TRUE");
        let rows = self.rows(&sql, &params![tenant, request]).await?;
        read_masks(tenant, &self.all_scopes(tenant).await?, rows)
    }

    /// The tenants that have a mask under a request.
    pub async fn tenants_under(&mut self, request: Uuid) -> Result<Vec<Uuid>> {
        let sql = "SELECT DISTINCT tenant_id FROM alga.masks WHERE request_id = $1 ORDER BY 1";
        self.all(sql, &params![request], Row::only).await
    }

    pub async fn mask_requests(&mut self) -> Result<Vec<MaskRequest>> {
        self.all(&format!("{REQUESTS} ORDER BY slug"), &[], read_request).await
    }

    /// The requests that have a mask on any of the tenant's keys, or a note about one.
    pub async fn mask_requests_of(&mut self, tenant: Uuid) -> Result<Vec<MaskRequest>> {
        let mut used = BTreeSet::<Uuid>::new();
        for rows in ["masks WHERE", "mask_notes WHERE note <> '' AND"] {
            let sql = format!("SELECT DISTINCT request_id FROM alga.{rows} tenant_id = $1");
            used.extend(self.all(&sql, &params![tenant], Row::only::<Uuid>).await?);
        }
        let mut requests = self.mask_requests().await?;
        requests.retain(|request| used.contains(&request.request_id));
        Ok(requests)
    }

    pub async fn mask_request(&mut self, slug: &str) -> Result<Option<MaskRequest>> {
        self.first(&format!("{REQUESTS} WHERE slug = $1"), &params![slug], read_request).await
    }
}

impl Locked {
    /// Reads a request, and keeps others from changing it or adding notes.
    pub async fn claim_mask_request(&mut self, slug: &str) -> Result<Option<MaskRequest>> {
        self.first(&format!("{REQUESTS} WHERE slug = $1 FOR UPDATE"), &params![slug], read_request)
            .await
    }

    /// Says whether the slug and the id were free.
    pub async fn add_mask_request(&mut self, request: &MaskRequest) -> Result<bool> {
        let sql = "INSERT INTO alga.mask_requests (request_id, slug, created_at, withdrawn_at) \
                   VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING RETURNING 1";
        self.exists(
            sql,
            &params![request.request_id, &request.slug, request.created_at, request.withdrawn_at],
        )
        .await
    }

    pub async fn mark_withdrawn(&mut self, request: Uuid) -> Result<()> {
        let sql = "UPDATE alga.mask_requests SET withdrawn_at = coalesce(withdrawn_at, {now}) WHERE request_id = $1";
        self.run(sql, &params![request]).await
    }

    /// Changes some masks of one namespace.
    pub async fn set_masks(
        &mut self,
        (store, namespace): (ScopeId, ScopeId),
        changes: &[MaskChange<'_>],
    ) -> Result<()> {
        // A record that has expired is gone under the masks that it had then, cleaned up or not.
        let (keys, mut wanted) = (Vec::from_iter(changes.iter().map(|it| it.0)), Wanted::default());
        keys.iter().for_each(|key| wanted.add(store, namespace, key, false));
        let draft = self.load(wanted.clone()).await?;
        self.save(draft).await?;
        let mut draft = self.load(wanted).await?;
        self.bypass_journal().await?;

        let (tenant, at) = (self.tenant, format!("{IN_NAMESPACE} AND key = $3"));
        // `IS TRUE` keeps Postgres from reading all of the request's masks through their index.
        let delete = format!("DELETE FROM alga.masks WHERE {at} AND (request_id = $4) IS TRUE");
        let insert = "INSERT INTO alga.masks (tenant_id, scope_id, key, request_id, state) VALUES ($1, $2, $3, $4, $5)";
        let mut statements = Vec::new();
        for &(key, request, state) in changes {
            let params = params![tenant, namespace, key, request, state];
            statements.push(Statement::new(&delete, &params[..4]));
            statements.extend(state.map(|_| Statement::new(insert, params)));
        }
        self.send(&std::mem::take(&mut statements)).await?;

        let holds = self.holds(tenant, namespace, &keys).await?;
        for &key in BTreeSet::from_iter(&keys) {
            draft.ledger.change_masking(namespace, key, holds.contains_key(key));
        }
        self.save_rows(&mut draft).await?;
        let mark = format!("UPDATE alga.records SET masked = $4 WHERE {at}");
        let release = format!(
            "UPDATE alga.tombstones SET masked_value = NULL, masked_metadata = NULL WHERE {at}"
        );
        for key in keys {
            let masked = holds.contains_key(key);
            let params = params![tenant, namespace, key, masked];
            statements.extend((!masked).then(|| Statement::new(&release, &params[..3])));
            statements.push(Statement::new(&mark, params));
        }
        self.send(&statements).await?;

        // From the end, since a withdrawal leaves deleted rows to step over at the start.
        let sql = format!(
            "SELECT 1 FROM alga.masks WHERE {IN_NAMESPACE} AND state <> 'visible' ORDER BY key DESC LIMIT 1"
        );
        let has_masks = !holds.is_empty() || self.exists(&sql, &params![tenant, namespace]).await?;
        let sql = format!("UPDATE alga.scopes SET has_masks = $3 WHERE {IN_NAMESPACE}");
        self.run(&sql, &params![tenant, namespace, has_masks]).await
    }
}
