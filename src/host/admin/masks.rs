//! Holds on records.

use super::{Admin, MaskRequestDetails, MaskRequestList, MaskRequestRef, MaskState};
use crate::model::Result;
use std::fmt::Display;

/// Masking requests, each named by its slug.
impl Admin {
    /// Opens a request.
    pub async fn create_mask_request(
        &self,
        slug: &str,
        note: Option<&str>,
    ) -> Result<MaskRequestRef> {
        self.operator.create_mask_request(slug, note).await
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
        let id = self.install_id(install).await?;
        self.operator.set_mask(slug, id, namespace, key.to_owned(), state).await
    }

    /// Adds a note to a request's history.
    pub async fn note_mask_request(&self, slug: &str, note: &str) -> Result<MaskRequestRef> {
        self.operator.note_mask_request(slug, note).await
    }

    /// Takes every key out of a request, and closes it. Its history is kept.
    pub async fn withdraw_mask_request(
        &self,
        slug: &str,
        note: Option<&str>,
    ) -> Result<MaskRequestRef> {
        self.operator.withdraw_mask_request(slug, note).await
    }

    /// Lists the requests.
    pub async fn mask_requests(&self) -> Result<MaskRequestList> {
        self.operator.list_mask_requests().await
    }

    /// Shows a request with its keys and history.
    pub async fn mask_request(&self, slug: &str) -> Result<MaskRequestDetails> {
        self.operator.show_mask_request(slug).await
    }
}
