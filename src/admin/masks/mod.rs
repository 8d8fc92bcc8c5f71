//! Masking requests: legal and policy holds on records.

pub mod requests;

use super::{Admin, access::policy::find_namespace, directory::TenantNames};
use crate::backend::{Locked, MaskNote, MaskRequest, MaskRow, OperatorAction};
use crate::model::{Error, Key, Result, StoreRef, values::names::check_slug};
use clap::ValueEnum;
use requests::{claim, find_request};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::{collections::BTreeSet, fmt::Display};
use utoipa::ToSchema;
use uuid::Uuid;

/// The tenant's writers wait while so many are set or lifted.
pub(super) const MASKS_PER_PIECE: usize = 250;

/// What a masking request says of one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, ValueEnum)]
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
#[apply(crate::admin::report)]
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
        let MaskRow { store, namespace, key, request_id, state, .. } = row;
        let StoreRef { tenant: tenant_id, install: install_id, .. } = store;
        let tenant_name = names.of(tenant_id);
        Self { tenant_id, tenant_name, install_id, namespace, key, request_id, state }
    }
}

/// The report of the `mask` commands that change a request.
#[apply(crate::admin::report)]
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
#[apply(crate::admin::report)]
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

#[apply(crate::admin::options)]
pub(crate) struct NewMaskRequest {
    /// A private name; extensions see only the request's UUID.
    #[schema(pattern = "^[a-z0-9][a-z0-9_-]{0,63}$")]
    pub slug: String,
    /// The first note of its history.
    #[arg(long)]
    pub note: Option<String>,
}

#[apply(crate::admin::options)]
pub(crate) struct KeyState {
    /// A UUID, the start of one, or TENANT/EXTENSION-NAME.
    #[arg(skip)]
    pub install: String,
    /// The key's namespace.
    #[arg(long, value_name = "NS")]
    pub namespace: String,
    /// It need not exist yet.
    #[arg(long, allow_hyphen_values = true)]
    #[schema(min_length = 1, max_length = 256)]
    pub key: String,
    /// The state to set.
    #[arg(long)]
    pub state: MaskState,
}

#[apply(crate::admin::options)]
pub(crate) struct NewNote {
    /// Operators alone see it.
    #[schema(min_length = 1)]
    pub note: String,
}

#[apply(crate::admin::options)]
pub(crate) struct LastNote {
    /// A last note for its history.
    #[arg(long)]
    pub note: Option<String>,
}

impl Admin {
    /// Opens a request.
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
        self.add_note(&mut locked, &request, note.unwrap_or("opened"), None).await?;
        locked.commit().await?;
        // So that it can be used while the first database is down.
        for database in &reachable.databases[1..] {
            let mut locked = database.lock_catalog().await?;
            claim(&mut locked, &request).await?;
            locked.commit().await?;
        }
        Ok(request.into())
    }

    /// Adds a note to a request's history.
    pub async fn note_mask_request(&self, slug: &str, note: &str) -> Result<MaskRequestRef> {
        let (reachable, request) = self.find_mask_request(slug).await?;
        let mut locked = reachable.databases[0].lock_catalog().await?;
        let request = claim(&mut locked, &request).await?;
        self.add_note(&mut locked, &request, note, None).await?;
        locked.commit().await?;
        Ok(request.into())
    }

    /// Sets a key's state in a request. The key need not exist yet.
    pub async fn set_mask(
        &self,
        slug: &str,
        install: impl Display,
        namespace: &str,
        key: &str,
        state: MaskState,
    ) -> Result<MaskRequestRef> {
        let (install, name) = (self.install_id(install).await?, namespace);
        let (key, state) = (Key::new(key.to_owned())?, state.as_str());
        let (_, known) = self.find_mask_request(slug).await?;
        let (mut locked, loaded, _) = self.lock_install(install).await?;
        let space = find_namespace(&loaded, name)?;
        let request = claim(&mut locked, &known).await?;
        if request.withdrawn_at.or(known.withdrawn_at).is_some() {
            return Err(Error::invalid("slug", format!("request {slug:?} is withdrawn"))
                .hint("create a new one"));
        }
        let change = (&*key, request.request_id, Some(state));
        locked.set_masks((space.store.scope, space.scope), &[change]).await?;
        let note = format!("set {name}/{:?} of install {install} to {state}", &*key);
        self.add_note(&mut locked, &request, &note, Some(install)).await?;
        let what = OperatorAction::new(
            "mask.set",
            json!({"requestId": request.request_id, "state": state}),
        );
        locked.journal(&self.actor, what.on(space.store).at(name, Some(&key))).await?;
        locked.commit().await?;
        Ok(request.into())
    }

    /// Takes every key out of a request, and closes it. Its history is kept. It is safe to repeat.
    pub async fn withdraw_mask_request(
        &self,
        slug: &str,
        note: Option<&str>,
    ) -> Result<MaskRequestRef> {
        let ((reachable, request), mut tenants) =
            (self.find_mask_request(slug).await?, BTreeSet::new());
        for (at, database) in reachable.databases.iter().enumerate() {
            let mut locked = database.lock_catalog().await?;
            let here = claim(&mut locked, &request).await?;
            locked.mark_withdrawn(here.request_id).await?;
            if at == 0 {
                self.add_note(&mut locked, &here, note.unwrap_or("withdrawn"), None).await?;
            }
            locked.commit().await?;
        }
        // Copies count too, so that no tenant slips through by moving meanwhile.
        for database in &reachable.databases {
            let mut reader = database.reader().await?;
            if let Some(here) = reader.mask_request(slug).await? {
                tenants.extend(reader.tenants_under(here.request_id).await?);
            }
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
        let mut snapshot = self.databases.snapshot(tenant).await?;
        let Some(MaskRequest { request_id, .. }) = snapshot.mask_request(slug).await? else {
            return Ok(());
        };
        let masks = snapshot.masks_of_tenant(tenant, request_id).await?;
        snapshot.commit().await?;
        for piece in masks.chunks(MASKS_PER_PIECE) {
            let mut locked = self.databases.lock(tenant).await?;
            for masks in piece.chunk_by(|a, b| a.scope == b.scope) {
                let changes = Vec::from_iter(masks.iter().map(|it| (&*it.key, request_id, None)));
                locked.set_masks((masks[0].store.scope, masks[0].scope), &changes).await?;
            }
            for mask in piece {
                let what = OperatorAction::new("mask.withdraw", json!({"requestId": request_id}));
                let what = what.on(mask.store).at(&*mask.namespace, Some(&mask.key));
                locked.journal(&self.actor, what).await?;
            }
            locked.commit_and_give_way().await?;
        }
        Ok(())
    }

    /// Shows a request with its keys and history.
    pub async fn mask_request(&self, slug: &str) -> Result<MaskRequestDetails> {
        let (reachable, request) = self.find_mask_request(slug).await?;
        let (mut masks, mut history) = (Vec::new(), Vec::<MaskNote>::new());
        for database in &reachable.databases {
            let mut reader = database.reader().await?;
            let Some(here) = reader.mask_request(slug).await? else { continue };
            let unserved = reader.unserved_tenants().await?;
            for tenant in reader.tenants_under(here.request_id).await? {
                if !unserved.contains(&tenant) {
                    masks.extend(reader.masks_of_tenant(tenant, here.request_id).await?);
                }
            }
            let (mut notes, known) =
                (reader.mask_notes(here.request_id).await?, BTreeSet::from_iter(&history));
            notes.retain(|note| !known.contains(note));
            history.extend(notes);
        }
        // An old copy keeps the keys of an install that has been purged since, and an import adds
        // keys before their tenant exists.
        let named = history.iter().filter_map(|it| it.install_id);
        let mut gone = BTreeSet::from_iter(named.chain(masks.iter().map(|it| it.store.install)));
        for database in &reachable.databases {
            let mut reader = database.reader().await?;
            let unserved = reader.unserved_tenants().await?;
            for id in gone.clone() {
                let found = reader.install(id).await?;
                if found.is_some_and(|(row, _)| !unserved.contains(&row.store.tenant)) {
                    gone.remove(&id);
                }
            }
        }
        history.retain(|note| note.install_id.is_none_or(|id| !gone.contains(&id)));
        history.sort_by_key(|note| note.at);
        masks.retain(|mask| !gone.contains(&mask.store.install));
        let names = self.tenant_names(masks.iter().map(|row| row.store.tenant).collect()).await?;
        let records = masks.into_iter().map(|row| Mask::new(row, &names)).collect();
        Ok(MaskRequestDetails {
            request,
            records,
            history,
            unreachable: reachable.others.reasons(),
        })
    }

    async fn add_note(
        &self,
        locked: &mut Locked,
        request: &MaskRequest,
        note: &str,
        install_id: Option<Uuid>,
    ) -> Result<()> {
        let author = format!("{}:{}", self.actor.kind.as_str(), self.actor.id);
        let note = MaskNote { at: locked.now().await?, author, note: note.to_owned(), install_id };
        locked.add_mask_notes(request.request_id, &[note]).await
    }
}
