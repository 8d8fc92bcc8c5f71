//! Masking requests: legal and policy holds on records.

use super::{Operator, policy::namespace};
use crate::{
    backend::{Locked, MaskNote, MaskRequest, MaskRow, OperatorAction},
    model::{Error, Key, Result, StoreRef, first_use, names::check_slug, text::quoted},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use uuid::Uuid;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MaskState {
    PendingDecision,
    Restricted,
    Visible,
}

impl MaskState {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::PendingDecision => "pending-decision",
            Self::Restricted => "restricted",
            Self::Visible => "visible",
        }
    }
}

fn unknown(slug: &str) -> Error {
    Error::not_found(format!("there is no masking request {}", quoted(slug)))
        .hint("see `alga-host mask list`")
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
    pub async fn create_mask_request(&self, slug: &str, note: Option<&str>) -> Result<MaskRequest> {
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
        Ok(request)
    }

    pub async fn note_mask_request(&self, slug: &str, note: &str) -> Result<MaskRequest> {
        let mut locked = self.database.lock_catalog().await?;
        let request = locked.claim_mask_request(slug).await?.ok_or_else(|| unknown(slug))?;
        self.add_note(&mut locked, &request, note).await?;
        locked.commit().await?;
        Ok(request)
    }

    pub async fn set_mask(
        &self,
        slug: &str,
        install: Uuid,
        name: &str,
        key: String,
        state: MaskState,
    ) -> Result<MaskRequest> {
        let (key, state) = (Key::new(key)?, state.as_str());
        let (mut locked, loaded, _) = self.lock_install(install).await?;
        let space = namespace(&loaded, name)?;
        let request = locked.claim_mask_request(slug).await?.ok_or_else(|| unknown(slug))?;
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
        Ok(request)
    }

    /// Closes a request to new keys, then empties it tenant by tenant. It is safe to repeat.
    pub async fn withdraw_mask_request(
        &self,
        slug: &str,
        note: Option<&str>,
    ) -> Result<MaskRequest> {
        let mut locked = self.database.lock_catalog().await?;
        let request = locked.claim_mask_request(slug).await?.ok_or_else(|| unknown(slug))?;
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
        Ok(request)
    }

    pub async fn show_mask_request(&self, slug: &str) -> Result<Value> {
        let mut reader = self.database.reader().await?;
        let request = reader.mask_request(slug).await?.ok_or_else(|| unknown(slug))?;
        let mut shown = json!(request);
        shown["records"] = json!(reader.masks_of_request(request.request_id).await?);
        shown["history"] = json!(reader.mask_notes(request.request_id).await?);
        Ok(shown)
    }

    async fn add_note(&self, locked: &mut Locked, request: &MaskRequest, note: &str) -> Result<()> {
        let author = format!("{}:{}", self.actor.kind.as_str(), self.actor.id);
        let note = MaskNote { at: locked.now().await?, author, note: note.to_owned() };
        locked.add_mask_note(request.request_id, &note).await
    }
}
