//! The chunks of files. They are written without the tenant's lock, since no record has them yet.

mod loose;
mod new_file;

pub use new_file::NewFile;
use sha2::{Digest, Sha256};

use super::driver::{Connection, Row, params};
use crate::model::file::{CHUNK_BYTES, FileInfo, FileRef};
use crate::model::{Error, ErrorCode, Readable, Result, ScopeId};
use uuid::Uuid;

/// How much goes to or from the database at once, and so is in memory.
pub const READ_BYTES: usize = 4 * CHUNK_BYTES;
/// The tables whose values can name a file, with their columns.
const HOLDERS: [(&str, &str); 3] =
    [("records", "value"), ("tombstones", "masked_value"), ("history", "value")];
const RANGE: &str =
    "alga.chunks WHERE tenant_id = $1 AND scope_id = $2 AND position >= $3 AND position < $4";

impl Connection {
    /// A file's bytes from an offset on: `length` of them, but at most [`READ_BYTES`], and none past its end.
    pub async fn read_file(
        &mut self,
        (tenant, store): (Uuid, ScopeId),
        file: FileRef,
        offset: u64,
        length: u64,
    ) -> Result<Vec<u8>> {
        let (chunk, end) = (
            CHUNK_BYTES as u64,
            offset.saturating_add(length.min(READ_BYTES as u64)).min(file.size),
        );
        if end <= offset {
            return Ok(Vec::new());
        }
        let [first, past] = [offset / chunk, end.div_ceil(chunk)].map(|it| file.id + it as i64);
        let sql = format!("SELECT bytes FROM {RANGE} ORDER BY position");
        let chunks =
            self.all(&sql, &params![tenant, store, first, past], Row::only::<Vec<u8>>).await?;
        let (is_whole, mut bytes) = (chunks.len() as i64 == past - first, chunks.concat());
        let (skipped, length) = ((offset % chunk) as usize, (end - offset) as usize);
        if !is_whole || bytes.len() < skipped + length {
            return Err(Error::new(
                ErrorCode::RevisionMismatch,
                "the file was replaced or deleted while it was being read, or is damaged",
            ));
        }
        bytes.truncate(skipped + length);
        bytes.drain(..skipped);
        Ok(bytes)
    }

    /// Whether a file's bytes are those that its record describes.
    pub(super) async fn is_intact(
        &mut self,
        store: (Uuid, ScopeId),
        file: FileRef,
        json: &str,
    ) -> Result<bool> {
        let mut hash = Sha256::new();
        for offset in (0..file.size).step_by(READ_BYTES) {
            match self.read_file(store, file, offset, u64::MAX).await {
                Err(error) if error.code() == ErrorCode::RevisionMismatch => return Ok(false),
                bytes => hash.update(bytes?),
            }
        }
        Ok(serde_json::from_str(json)
            .is_ok_and(|it: FileInfo| it.sha256 == hex::encode(hash.finalize())))
    }

    /// Whether a namespace has a file in a record, under a mask or in history.
    pub async fn has_files(&mut self, space: &Readable) -> Result<bool> {
        let any = "SELECT 1 FROM alga.chunks WHERE tenant_id = $1 AND scope_id = $2 LIMIT 1";
        if !self.exists(any, &params![space.store.tenant, space.store.scope]).await? {
            return Ok(false);
        }
        for (table, column) in HOLDERS {
            let sql = format!(
                "SELECT 1 FROM alga.{table} WHERE tenant_id = $1 AND scope_id = $2 AND substr({column}, 1, 1) = 'b' LIMIT 1"
            );
            if self.exists(&sql, &params![space.store.tenant, space.scope]).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
