//! Reading a file.

use crate::backend::{Database, READ_BYTES};
use crate::model::file::{FileInfo, FileRef};
use crate::model::{Error, Guard, Millis, Record, Result, StoreRef, text::quoted};
use crate::storage::Storage;
use bytes::Bytes;
use futures_util::{Stream, stream};
use std::{fmt, ops::Range, sync::Arc};

/// One version of a file. Its reads give that version's bytes or fail, whatever is written meanwhile.
#[derive(Clone)]
pub struct File {
    storage: Storage,
    database: Arc<Database>,
    store: StoreRef,
    file: FileRef,
    info: FileInfo,
    revision: u64,
}

impl fmt::Debug for File {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("File").field("info", &self.info).finish_non_exhaustive()
    }
}

impl Storage {
    /// Opens a file to read it. An absent one is `NotFound`.
    pub async fn file(&self, namespace: &str, key: &str) -> Result<File> {
        self.file_if(namespace, key, None, Guard::default()).await
    }

    pub(crate) async fn file_if(
        &self,
        namespace: &str,
        key: &str,
        at: Option<Millis>,
        guard: Guard,
    ) -> Result<File> {
        let record = match at {
            Some(at) => Box::pin(self.get_at(namespace, key, at, &guard)).await?,
            None => self.get(namespace, key.to_owned(), guard).await?,
        };
        self.file_of(&record).await
    }

    /// The record must have come from this handle, with its value.
    pub(in crate::storage) async fn file_of(&self, record: &Record) -> Result<File> {
        let info = record.value.as_deref().and_then(|it| serde_json::from_str(it).ok());
        let refusal = || {
            Error::invalid(
                "key",
                format!("the record under key {} is not a file", quoted(&record.key)),
            )
        };
        let ((file, info), install) =
            (record.file.zip(info).ok_or_else(refusal)?, self.permit().await?.install);
        let (database, store) = (install.home.database.clone(), install.row.store);
        Ok(File {
            storage: self.clone(),
            database,
            store,
            file,
            info,
            revision: record.receipt.revision,
        })
    }
}

impl File {
    /// Its record's value.
    pub fn info(&self) -> &FileInfo {
        &self.info
    }

    /// Its record's revision.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Reads `length` bytes from an offset on, but at most 1 MiB, and none past the end.
    pub async fn read(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        let StoreRef { tenant, scope, .. } = self.store;
        self.database
            .reader_for(tenant)
            .await?
            .read_file((tenant, scope), self.file, offset, length)
            .await
    }

    /// Reads all of it into memory.
    pub async fn bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(self.file.size as usize);
        for offset in (0..self.file.size).step_by(READ_BYTES) {
            bytes.append(&mut self.read(offset, u64::MAX).await?);
        }
        Ok(bytes)
    }

    pub(crate) fn stream(
        self,
        range: Range<u64>,
    ) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
        let share = self.storage.share_of_transfers(1)?;
        Ok(stream::try_unfold((self, range, share), async |(file, range, share)| {
            let bytes = file.read(range.start, range.end - range.start).await?;
            let rest = range.start + bytes.len() as u64..range.end;
            Ok((!bytes.is_empty()).then(|| (bytes.into(), (file, rest, share))))
        }))
    }
}
