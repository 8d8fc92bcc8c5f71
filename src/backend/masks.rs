//! Masking requests and their holds on keys.
//!
//! Whether a record is masked is copied onto its row, and whether a namespace has any masks onto
//! its scope, so reads and writes learn it from rows that they fetch anyway.

use super::{
    driver::{Connection, Row, params},
    locked::Locked,
    records::{BY_KEY, add_hold},
    write::Wanted,
};
use crate::model::{Error, Hold, Millis, Result, ScopeId, limits::NOTE_BYTES, names::check_label};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use utoipa::ToSchema;
use uuid::Uuid;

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

/// One step in the history of a masking request.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct MaskNote {
    /// When it was written.
    pub at: Millis,
    /// The actor's kind and id, with a colon between.
    pub author: String,
    /// An operator's words, or the host's own.
    pub note: String,
}

/// One request's state for one key, with the names and the ids of the key's place.
pub struct MaskRow {
    pub tenant_id: Uuid,
    pub install_id: Uuid,
    pub namespace: String,
    pub key: String,
    pub request_id: Uuid,
    pub state: String,
    pub scope: ScopeId,
    pub store: ScopeId,
}

const REQUESTS: &str = "SELECT request_id, slug, created_at, withdrawn_at FROM alga.mask_requests";
const MASKS: &str = "SELECT m.tenant_id, store.install_id, space.name, m.key, m.request_id, m.state, \
                     m.scope_id, store.scope_id AS store_id FROM alga.masks m \
                     JOIN alga.scopes space ON space.tenant_id = m.tenant_id AND space.scope_id = m.scope_id \
                     JOIN alga.scopes store ON store.tenant_id = m.tenant_id AND store.scope_id = space.parent_id";
const MASK_ORDER: &str = "ORDER BY m.tenant_id, store.install_id, space.name, m.key, m.request_id";

fn read_request(row: &mut Row) -> Result<MaskRequest> {
    Ok(MaskRequest {
        request_id: row.get("request_id")?,
        slug: row.get("slug")?,
        created_at: row.get("created_at")?,
        withdrawn_at: row.get("withdrawn_at")?,
    })
}

fn read_mask(row: &mut Row) -> Result<MaskRow> {
    Ok(MaskRow {
        tenant_id: row.get("tenant_id")?,
        install_id: row.get("install_id")?,
        namespace: row.get("name")?,
        key: row.get("key")?,
        request_id: row.get("request_id")?,
        state: row.get("state")?,
        scope: row.get("scope_id")?,
        store: row.get("store_id")?,
    })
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

    /// The holds that cover stored content in a store, whether live or kept past its expiry.
    pub async fn masked_content(
        &mut self,
        tenant: Uuid,
        store: ScopeId,
    ) -> Result<BTreeMap<String, Vec<Hold>>> {
        let same_key = "it.tenant_id = $1 AND it.scope_id = m.scope_id AND it.key = m.key";
        let sql = format!(
            "{MASKS} WHERE m.tenant_id = $1 AND store.scope_id = $2 AND m.state <> 'visible' \
             AND ((SELECT 1 FROM alga.records it WHERE {same_key}) = 1 \
               OR (SELECT it.masked_value IS NOT NULL FROM alga.tombstones it WHERE {same_key}))"
        );
        let mut holds = BTreeMap::<String, Vec<Hold>>::new();
        for MaskRow { key, request_id, state, .. } in
            self.all(&sql, &params![tenant, store], read_mask).await?
        {
            holds.entry(key).or_default().push(Hold { request_id, state });
        }
        Ok(holds)
    }

    pub async fn masks_in_store(&mut self, tenant: Uuid, store: ScopeId) -> Result<Vec<MaskRow>> {
        let sql = format!("{MASKS} WHERE m.tenant_id = $1 AND store.scope_id = $2 {MASK_ORDER}");
        self.all(&sql, &params![tenant, store], read_mask).await
    }

    pub async fn masks_of_request(&mut self, request: Uuid) -> Result<Vec<MaskRow>> {
        let sql = format!("{MASKS} WHERE m.request_id = $1 {MASK_ORDER}");
        self.all(&sql, &params![request], read_mask).await
    }

    pub async fn masks_of_tenant(&mut self, tenant: Uuid, request: Uuid) -> Result<Vec<MaskRow>> {
        let sql = format!("{MASKS} WHERE m.tenant_id = $1 AND m.request_id = $2 {MASK_ORDER}");
        self.all(&sql, &params![tenant, request], read_mask).await
    }

    pub async fn mask_requests(&mut self) -> Result<Vec<MaskRequest>> {
        self.all(&format!("{REQUESTS} ORDER BY slug"), &[], read_request).await
    }

    /// The requests that have a mask on any of the tenant's keys.
    pub async fn mask_requests_of(&mut self, tenant: Uuid) -> Result<Vec<MaskRequest>> {
        let sql = "SELECT DISTINCT request_id FROM alga.masks WHERE tenant_id = $1";
        let used: Vec<Uuid> = self.all(sql, &params![tenant], Row::only).await?;
        let mut requests = self.mask_requests().await?;
        requests.retain(|request| used.contains(&request.request_id));
        Ok(requests)
    }

    pub async fn mask_request(&mut self, slug: &str) -> Result<Option<MaskRequest>> {
        self.first(&format!("{REQUESTS} WHERE slug = $1"), &params![slug], read_request).await
    }

    pub async fn mask_notes(&mut self, request: Uuid) -> Result<Vec<MaskNote>> {
        let sql =
            "SELECT at, author, note FROM alga.mask_notes WHERE request_id = $1 ORDER BY position";
        self.all(sql, &params![request], |row| {
            Ok(MaskNote { at: row.get("at")?, author: row.get("author")?, note: row.get("note")? })
        })
        .await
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

    /// Takes in a request of another database, with the notes that this one lacks. Gives the request
    /// as it stands here, where it may have been before: a request can span tenants and outlives them.
    pub async fn adopt_mask_request(
        &mut self,
        request: &MaskRequest,
        history: &[MaskNote],
    ) -> Result<MaskRequest> {
        let (id, slug) = (request.request_id, &request.slug);
        self.add_mask_request(request).await?;
        // Claiming it keeps a withdrawal from passing by before the masks are in.
        let here = self.claim_mask_request(slug).await?.filter(|it| it.request_id == id);
        let here = here.ok_or_else(|| {
            Error::invalid("slug", format!("another masking request here has the slug {slug:?}"))
        })?;
        let known = BTreeSet::from_iter(self.mask_notes(id).await?);
        for note in history.iter().filter(|note| !known.contains(note)) {
            self.add_mask_note(id, note).await?;
        }
        Ok(here)
    }

    pub async fn mark_withdrawn(&mut self, request: Uuid) -> Result<()> {
        let sql = "UPDATE alga.mask_requests SET withdrawn_at = coalesce(withdrawn_at, {now}) WHERE request_id = $1";
        self.run(sql, &params![request]).await
    }

    pub async fn add_mask_note(&mut self, request: Uuid, note: &MaskNote) -> Result<()> {
        check_label("author", &note.author)?;
        if note.note.trim().is_empty() || note.note.len() > NOTE_BYTES || note.note.contains('\0') {
            return Err(Error::invalid(
                "note",
                format!("a note is 1 to {NOTE_BYTES} bytes of text"),
            ));
        }
        let sql = "INSERT INTO alga.mask_notes (request_id, position, at, author, note) \
                   SELECT $1, count(*), $2, $3, $4 FROM alga.mask_notes WHERE request_id = $1";
        self.run(sql, &params![request, note.at, &note.author, &note.note]).await
    }

    /// Sets a request's state for a key; `None` takes the key out of the request.
    pub async fn set_mask(
        &mut self,
        (store, namespace): (ScopeId, ScopeId),
        key: &str,
        request: Uuid,
        state: Option<&str>,
    ) -> Result<()> {
        // A record that has expired is gone under the masks that it had then, cleaned up or not.
        let mut wanted = Wanted::default();
        wanted.add(store, namespace, key, false);
        let draft = self.load(wanted).await?;
        self.save(draft).await?;
        self.bypass_journal().await?;

        let (tenant, at) = (self.tenant, "tenant_id = $1 AND scope_id = $2");
        let params = params![tenant, namespace, key, request, state];
        // `IS TRUE` keeps Postgres from reading all of the request's masks through their index.
        let sql =
            format!("DELETE FROM alga.masks WHERE {at} AND key = $3 AND (request_id = $4) IS TRUE");
        self.run(&sql, &params[..4]).await?;
        if state.is_some() {
            let sql = "INSERT INTO alga.masks (tenant_id, scope_id, key, request_id, state) VALUES ($1, $2, $3, $4, $5)";
            self.run(sql, &params).await?;
        }
        let masked = !self.holds(tenant, namespace, &[key]).await?.is_empty();
        let sql = format!("UPDATE alga.records SET masked = $4 WHERE {at} AND key = $3");
        self.run(&sql, &params![tenant, namespace, key, masked]).await?;
        if !masked {
            let sql = format!(
                "UPDATE alga.tombstones SET masked_value = NULL, masked_metadata = NULL WHERE {at} AND key = $3"
            );
            self.run(&sql, &params[..3]).await?;
        }
        let sql = format!("SELECT 1 FROM alga.masks WHERE {at} AND state <> 'visible' LIMIT 1");
        let has_masks = self.exists(&sql, &params[..2]).await?;
        let sql = format!("UPDATE alga.scopes SET has_masks = $3 WHERE {at}");
        self.run(&sql, &params![tenant, namespace, has_masks]).await
    }
}
