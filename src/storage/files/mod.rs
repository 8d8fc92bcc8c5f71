//! Files: records whose bytes come and go in pieces.

mod download;
mod upload;

pub use download::File;
pub use upload::{FileOptions, Upload};

use super::Storage;
use crate::model::{Error, Result, limits, text::quoted};
use parking_lot::Mutex;
use std::{collections::HashMap, sync::Arc, time::Duration};
use tokio::sync::OwnedSemaphorePermit;
use uuid::Uuid;

/// A download takes one. An upload takes four, and one more for each MiB that it has stored, since no
/// quota counts those yet.
pub(super) const TRANSFER_SHARES: usize = 1024;

pub(super) type OpenUploads = Arc<Mutex<HashMap<String, Upload>>>;

impl Storage {
    fn share_of_transfers(&self, shares: u32) -> Result<OwnedSemaphorePermit> {
        let refusal = |_| {
            Error::rate_limited(
                "this install has too many files on their way",
                Duration::from_millis(999),
            )
        };
        self.services
            .transfers
            .of(self.install.id())
            .try_acquire_many_owned(shares)
            .map_err(refusal)
    }

    /// The same handle, with the uploads that another has open.
    pub(crate) fn with_uploads_of(self, other: &Self) -> Self {
        Self { uploads: other.uploads.clone(), ..self }
    }

    /// Keeps an upload for a guest, and gives its name: this one, or a new one.
    pub(crate) fn hold_upload(&self, name: Option<String>, upload: Upload) -> Result<String> {
        let (mut open, name) =
            (self.uploads.lock(), name.unwrap_or_else(|| Uuid::new_v4().to_string()));
        limits::check_count("open uploads", open.len() + 1, limits::OPEN_UPLOADS)?;
        open.insert(name.clone(), upload);
        Ok(name)
    }

    pub(crate) fn take_upload(&self, name: &str) -> Result<Upload> {
        let unknown = || {
            Error::invalid(
                "upload",
                format!(
                    "upload {} is not open: it has been committed, or has failed",
                    quoted(name)
                ),
            )
        };
        self.uploads.lock().remove(name).ok_or_else(unknown)
    }
}
