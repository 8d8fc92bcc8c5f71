//! Masking requests: legal and policy holds on records.

use super::{
    Operator,
    directory::TenantNames,
    mask_requests::{claim, find_request, masks_under},
    policy::namespace,
};
use crate::{
    backend::{Locked, MaskNote, MaskRequest, MaskRow, OperatorAction},
    model::{Error, Key, Result, StoreRef, first_use, names::check_slug},
};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeSet;
use utoipa::ToSchema;
use uuid::Uuid;

/// What a masking request says of one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MaskState {
    /// Masked until somebody decides.
    PendingDecision,
    /// Masked.
    Restricted,
    /// Not masked by this request.
    Visible,
}

impl MaskState {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::PendingDecision => "pending-decision",
            Self::Restricted => "restricted",
            Self::Visible => "visible",
        }
    }
}

/// One key in one masking request.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Mask {
    /// The tenant's id.
    pub tenant_id: Uuid,
    /// The tenant's name.
    pub tenant_name: String,
    /// The install's id.
    pub install_id: Uuid,
    /// The key's namespace.
    pub namespace: String,
    /// It need not exist.
    pub key: String,
    /// The request's id.
    pub request_id: Uuid,
    /// `pending-decision`, `restricted` or `visible`.
    pub state: String,
}

impl Mask {
    pub(super) fn new(row: MaskRow, names: &TenantNames) -> Self {
        let MaskRow { tenant_id, install_id, namespace, key, request_id, state, .. } = row;
        let tenant_name = names.of(tenant_id);
        Self { tenant_id, tenant_name, install_id, namespace, key, request_id, state }
    }
}

/// The report of the `mask` verbs that change a request.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct MaskRequestRef {
    /// The request's id.
    pub request_id: Uuid,
    /// The request's name.
    pub slug: String,
}

impl From<MaskRequest> for MaskRequestRef {
    fn from(MaskRequest { request_id, slug, .. }: MaskRequest) -> Self {
        Self { request_id, slug }
    }
}

/// The report of `mask show`.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct MaskRequestDetails {
    /// What the listing shows.
    #[serde(flatten)]
    pub request: MaskRequest,
    /// Its keys.
    pub records: Vec<Mask>,
    /// Oldest first.
    pub history: Vec<MaskNote>,
    /// Why each database that is left out could not be asked.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub unreachable: Vec<String>,
}

/// These words are stored, and [`install_in_note`] reads them back.
fn note_of_setting(install: Uuid, namespace: &str, key: &str, state: &str) -> String {
    format!("set {namespace}/{key:?} of install {install} to {state}")
}

/// The install whose key a note is about, if the host wrote the note.
pub(super) fn install_in_note(note: &MaskNote) -> Option<Uuid> {
    // From the end, since a key may hold any words.
    let (record, rest) = note.note.strip_prefix("set ")?.rsplit_once("\" of install ")?;
    // A namespace's name may hold the separator too, but in a key its quote is escaped.
    let ((namespace, _key), (install, state)) =
        (record.rsplit_once("/\"")?, rest.split_once(" to ")?);
    first_use::check_name(namespace).and(check_slug("state", state)).ok()?;
    install.parse().ok()
}

impl Operator {
    pub async fn create_mask_request(
        &self,
        slug: &str,
        note: Option<&str>,
    ) -> Result<MaskRequestRef> {
        check_slug("slug", slug)?;
        let reachable = self.databases.reachable().await?;
        let taken = || Error::invalid("slug", format!("a masking request {slug:?} exists already"));
        if find_request(&reachable, slug).await?.is_some() {
            return Err(taken());
        }
        let mut locked = reachable.databases[0].lock_catalog().await?;
        let (request_id, created_at) = (Uuid::new_v4(), locked.now().await?);
        let request =
            MaskRequest { request_id, slug: slug.to_owned(), created_at, withdrawn_at: None };
        if !locked.add_mask_request(&request).await? {
            return Err(taken());
        }
        self.add_note(&mut locked, &request, note.unwrap_or("opened")).await?;
        locked.commit().await?;
        // So that it can be used while the first database is down.
        for database in &reachable.databases[1..] {
            let mut locked = database.lock_catalog().await?;
            claim(&mut locked, &request).await?;
            locked.commit().await?;
        }
        Ok(request.into())
    }

    pub async fn note_mask_request(&self, slug: &str, note: &str) -> Result<MaskRequestRef> {
        let (reachable, request) = self.mask_request(slug).await?;
        let mut locked = reachable.databases[0].lock_catalog().await?;
        let request = claim(&mut locked, &request).await?;
        self.add_note(&mut locked, &request, note).await?;
        locked.commit().await?;
        Ok(request.into())
    }

    pub async fn set_mask(
        &self,
        slug: &str,
        install: Uuid,
        name: &str,
        key: String,
        state: MaskState,
    ) -> Result<MaskRequestRef> {
        let (key, state) = (Key::new(key)?, state.as_str());
        let (_, known) = self.mask_request(slug).await?;
        let (mut locked, loaded, _) = self.lock_install(install).await?;
        let space = namespace(&loaded, name)?;
        let request = claim(&mut locked, &known).await?;
        if request.withdrawn_at.or(known.withdrawn_at).is_some() {
            return Err(Error::invalid("slug", format!("request {slug:?} is withdrawn"))
                .hint("create a new one"));
        }
        locked
            .set_mask((space.store.scope, space.scope), &key, request.request_id, Some(state))
            .await?;
        let note = note_of_setting(install, name, &key, state);
        self.add_note(&mut locked, &request, &note).await?;
        let what = OperatorAction {
            action: "mask.set",
            store: Some(space.store),
            namespace: Some(name),
            key: Some(&key),
            detail: Some(json!({"requestId": request.request_id, "state": state})),
        };
        locked.journal(&self.actor, what).await?;
        locked.commit().await?;
        Ok(request.into())
    }

    /// Closes a request to new keys, then empties it tenant by tenant. It is safe to repeat.
    pub async fn withdraw_mask_request(
        &self,
        slug: &str,
        note: Option<&str>,
    ) -> Result<MaskRequestRef> {
        let ((reachable, request), mut tenants) = (self.mask_request(slug).await?, BTreeSet::new());
        for (at, database) in reachable.databases.iter().enumerate() {
            let mut locked = database.lock_catalog().await?;
            let here = claim(&mut locked, &request).await?;
            locked.mark_withdrawn(here.request_id).await?;
            if at == 0 {
                self.add_note(&mut locked, &here, note.unwrap_or("withdrawn")).await?;
            }
            locked.commit().await?;
        }
        // Copies count too, so that no tenant slips through by moving meanwhile.
        for database in &reachable.databases {
            let masks = masks_under(&mut database.reader().await?, slug).await?;
            tenants.extend(masks.iter().map(|mask| mask.tenant_id));
        }
        let mut outcome = reachable.others.check_none();
        for tenant in tenants {
            outcome = outcome.and(self.lift_masks(tenant, slug).await);
        }
        outcome
            .map(|()| request.into())
            .map_err(|it| it.hint("some masks may remain, so withdraw it again"))
    }

    async fn lift_masks(&self, tenant: Uuid, slug: &str) -> Result<()> {
        let mut locked = self.databases.lock(tenant).await?;
        let Some(request) = locked.mask_request(slug).await? else { return Ok(()) };
        for mask in locked.masks_of_tenant(tenant, request.request_id).await? {
            let MaskRow { install_id, namespace, key, scope, store, .. } = &mask;
            locked.set_mask((*store, *scope), key, request.request_id, None).await?;
            let what = OperatorAction {
                action: "mask.withdraw",
                store: Some(StoreRef { tenant, install: *install_id, scope: *store }),
                namespace: Some(namespace),
                key: Some(key),
                detail: Some(json!({"requestId": request.request_id})),
            };
            locked.journal(&self.actor, what).await?;
        }
        locked.commit().await
    }

    pub async fn show_mask_request(&self, slug: &str) -> Result<MaskRequestDetails> {
        let (reachable, request) = self.mask_request(slug).await?;
        let (mut records, mut history) = (Vec::new(), Vec::<MaskNote>::new());
        for database in &reachable.databases {
            let mut reader = database.reader().await?;
            let Some(here) = reader.mask_request(slug).await? else { continue };
            let (masks, unserved) =
                (reader.masks_of_request(here.request_id).await?, reader.unserved_tenants().await?);
            records.extend(masks.into_iter().filter(|mask| !unserved.contains(&mask.tenant_id)));
            let mut notes = reader.mask_notes(here.request_id).await?;
            notes.retain(|note| !history.contains(note));
            history.extend(notes);
        }
        if self.databases.are_several() {
            history.sort_by_key(|note| note.at);
        }
        let names = self.tenant_names(records.iter().map(|row| row.tenant_id).collect()).await?;
        let records = records.into_iter().map(|row| Mask::new(row, &names)).collect();
        Ok(MaskRequestDetails {
            request,
            records,
            history,
            unreachable: reachable.others.reasons(),
        })
    }

    async fn add_note(&self, locked: &mut Locked, request: &MaskRequest, note: &str) -> Result<()> {
        let author = format!("{}:{}", self.actor.kind.as_str(), self.actor.id);
        let note = MaskNote { at: locked.now().await?, author, note: note.to_owned() };
        locked.add_mask_note(request.request_id, &note).await
    }
}
