//! Brings back a tenant's masks, unless their request has been withdrawn since the export.

use super::{
    format::{MaskLine, MaskRequestLine},
    import::writable,
    source::misplaced,
};
use crate::{
    backend::{Locked, MaskRequest},
    model::{Grants, Key, Result, names::check_slug},
};
use serde::Serialize;
use std::collections::HashMap;
use utoipa::ToSchema;
use uuid::Uuid;

/// A mask that the export has and the import leaves out. Its record is imported unmasked.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct LapsedMask {
    /// The request's id.
    pub request_id: Uuid,
    /// The request's name.
    pub slug: String,
    /// The install's id.
    pub install_id: Uuid,
    /// The record's namespace.
    pub namespace: String,
    /// The record's key.
    pub key: String,
}

/// Applies a file's `maskRequest` and `mask` lines.
#[derive(Default)]
pub(super) struct MaskImporter {
    /// The file's requests, as they stand in this database.
    requests: HashMap<Uuid, MaskRequest>,
    pub lapsed: Vec<LapsedMask>,
}

impl MaskImporter {
    pub async fn add_request(&mut self, locked: &mut Locked, line: MaskRequestLine) -> Result<()> {
        let MaskRequestLine { request, history } = line;
        check_slug("slug", &request.slug)?;
        let here = locked.adopt_mask_request(&request, &history).await?;
        self.requests.insert(here.request_id, here);
        Ok(())
    }

    pub async fn add_mask(
        &mut self,
        locked: &mut Locked,
        everything: &Grants,
        MaskLine { namespace, key, request_id, state }: MaskLine,
    ) -> Result<()> {
        let (space, key) = (writable(everything, &namespace)?, Key::new(key)?);
        let request = self.requests.get(&request_id);
        let request = request.ok_or_else(|| misplaced("its masking request is not in the file"))?;
        if request.withdrawn_at.is_none() {
            let scopes = (space.store.scope, space.scope);
            return locked.set_mask(scopes, &key, request_id, Some(state.as_str())).await;
        }
        let (slug, install_id, key) = (request.slug.clone(), space.store.install, key.to_string());
        self.lapsed.push(LapsedMask { request_id, slug, install_id, namespace, key });
        Ok(())
    }
}
