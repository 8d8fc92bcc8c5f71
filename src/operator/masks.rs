//! Masking requests: legal and policy holds on records.

use super::{Operator, policy::namespace, tenants::TenantNames};
use crate::{
    backend::{Locked, MaskNote, MaskRequest, MaskRow, OperatorAction},
    model::{Error, Key, Result, StoreRef, first_use, names::check_slug, text::quoted},
};
use serde::{Deserialize, Serialize};
use serde_json::json;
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

/// The report of `mask list`.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct MaskRequestList {
    /// By slug. Withdrawn ones are included.
    pub requests: Vec<MaskRequest>,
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
}

fn unknown(slug: &str) -> Error {
    Error::not_found(format!("there is no masking request {}", quoted(slug)))
        .hint("see `alga-host mask list`")
}

async fn claim(locked: &mut Locked, slug: &str) -> Result<MaskRequest> {
    check_slug("slug", slug).map_err(|_| unknown(slug))?;
    locked.claim_mask_request(slug).await?.ok_or_else(|| unknown(slug))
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
        let mut locked = self.database.lock_catalog().await?;
        let created_at = locked.now().await?;
        let request = MaskRequest {
            request_id: Uuid::new_v4(),
            slug: slug.to_owned(),
            created_at,
            withdrawn_at: None,
        };
        if !locked.add_mask_request(&request).await? {
            return Err(Error::invalid(
                "slug",
                format!("a masking request {slug:?} exists already"),
            ));
        }
        self.add_note(&mut locked, &request, note.unwrap_or("opened")).await?;
        locked.commit().await?;
        Ok(request.into())
    }

    pub async fn note_mask_request(&self, slug: &str, note: &str) -> Result<MaskRequestRef> {
        let mut locked = self.database.lock_catalog().await?;
        let request = claim(&mut locked, slug).await?;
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
        let (mut locked, loaded, _) = self.lock_install(install).await?;
        let space = namespace(&loaded, name)?;
        let request = claim(&mut locked, slug).await?;
        if request.withdrawn_at.is_some() {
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
        let mut locked = self.database.lock_catalog().await?;
        let request = claim(&mut locked, slug).await?;
        locked.mark_withdrawn(request.request_id).await?;
        self.add_note(&mut locked, &request, note.unwrap_or("withdrawn")).await?;
        locked.commit().await?;
        let masks = self.database.reader().await?.masks_of_request(request.request_id).await?;
        for of_tenant in masks.chunk_by(|a, b| a.tenant_id == b.tenant_id) {
            let mut locked = self.database.lock(of_tenant[0].tenant_id).await?;
            for MaskRow { tenant_id, install_id, namespace, key, scope, store, .. } in of_tenant {
                locked.set_mask((*store, *scope), key, request.request_id, None).await?;
                let what = OperatorAction {
                    action: "mask.withdraw",
                    store: Some(StoreRef {
                        tenant: *tenant_id,
                        install: *install_id,
                        scope: *store,
                    }),
                    namespace: Some(namespace),
                    key: Some(key),
                    detail: Some(json!({"requestId": request.request_id})),
                };
                locked.journal(&self.actor, what).await?;
            }
            locked.commit().await?;
        }
        Ok(request.into())
    }

    pub async fn list_mask_requests(&self) -> Result<MaskRequestList> {
        Ok(MaskRequestList { requests: self.database.reader().await?.mask_requests().await? })
    }

    pub async fn show_mask_request(&self, slug: &str) -> Result<MaskRequestDetails> {
        check_slug("slug", slug).map_err(|_| unknown(slug))?;
        let mut reader = self.database.reader().await?;
        let request = reader.mask_request(slug).await?.ok_or_else(|| unknown(slug))?;
        let rows = reader.masks_of_request(request.request_id).await?;
        let history = reader.mask_notes(request.request_id).await?;
        drop(reader);
        let tenants = rows.iter().map(|row| row.tenant_id).collect();
        let names = self.tenant_names(tenants).await?;
        let records = rows.into_iter().map(|row| Mask::new(row, &names)).collect();
        Ok(MaskRequestDetails { request, records, history })
    }

    async fn add_note(&self, locked: &mut Locked, request: &MaskRequest, note: &str) -> Result<()> {
        let author = format!("{}:{}", self.actor.kind.as_str(), self.actor.id);
        let note = MaskNote { at: locked.now().await?, author, note: note.to_owned() };
        locked.add_mask_note(request.request_id, &note).await
    }
}
