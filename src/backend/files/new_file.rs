//! Storing the chunks of a file that no record has yet.

use super::{RANGE, READ_BYTES};
use crate::backend::driver::{Row, Statement, params};
use crate::backend::{Database, Wanted, random_id};
use crate::model::file::{self, CHUNK_BYTES, FileInfo, FileRef, MOST_CHUNKS};
use crate::model::write::notes::{Loose, upload_given_up};
use crate::model::{Result, Space, StoreRef};
use sha2::{Digest, Sha256};
use std::sync::Arc;
use std::time::{Duration, Instant};

const RENEWAL: Duration = Duration::from_secs(240);

/// An upload's bytes. Dropping it erases them, unless a record has them.
pub struct NewFile {
    database: Arc<Database>,
    store: StoreRef,
    loose: Loose,
    hash: Sha256,
    buffer: Vec<u8>,
    stored_chunks: i64,
    renewed: Instant,
    is_kept: bool,
}

impl NewFile {
    pub async fn begin(database: Arc<Database>, space: &Space, key: &str) -> Result<Self> {
        database.make_room_for_file(space.store).await?;
        let file = FileRef { id: (random_id() / 2 / MOST_CHUNKS + 1) * MOST_CHUNKS, size: 0 };
        let mut new = Self {
            database,
            store: space.store,
            loose: Loose { file, namespace: space.scope, key: key.to_owned(), is_uploading: true },
            hash: Sha256::new(),
            buffer: Vec::new(),
            stored_chunks: 0,
            renewed: Instant::now(),
            is_kept: false,
        };
        new.lease(true).await.map(|()| new)
    }

    async fn lease(&mut self, is_new: bool) -> Result<()> {
        let (StoreRef { tenant, scope, .. }, key) = (self.store, self.loose.file.note_key());
        let (mut locked, mut wanted) = match self.database.lock_briefly(tenant).await {
            Err(error) if error.is_outdated() && !is_new => return Err(upload_given_up()),
            locked => (locked?, Wanted::for_store(scope)),
        };
        wanted.add_note(scope, key);
        let mut draft = locked.load(wanted).await?;
        let ledger = &mut draft.ledger;
        let is_open = is_new || ledger.is_uploading(scope, self.loose.file);
        if !is_open || ledger.scopes.get(&scope).is_none_or(|it| it.install.is_none()) {
            return Err(upload_given_up());
        }
        ledger.lease_upload(scope, &self.loose);
        locked.save_rows(&mut draft).await?;
        self.renewed = Instant::now();
        locked.commit().await
    }

    pub fn file(&self) -> FileRef {
        self.loose.file
    }

    /// How many more bytes it takes before it writes to the database.
    pub fn room(&self) -> usize {
        READ_BYTES - self.buffer.len()
    }

    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        file::check_size(self.loose.file.size + bytes.len() as u64)?;
        while let Some(piece @ [_, ..]) = bytes.split_off(..self.room().min(bytes.len())) {
            self.loose.file.size += piece.len() as u64;
            self.hash.update(piece);
            self.buffer.extend_from_slice(piece);
            if self.room() == 0 {
                self.flush().await?;
            }
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        if self.renewed.elapsed() > RENEWAL {
            self.lease(false).await?;
        }
        let (StoreRef { tenant, scope, .. }, file) = (self.store, self.loose.file);
        let sql = "INSERT INTO alga.chunks (tenant_id, scope_id, position, bytes) VALUES ($1, $2, $3, $4)";
        let chunks =
            self.buffer.chunks(CHUNK_BYTES).chain([&[][..]]).zip(self.stored_chunks..file.chunks());
        // Other tenants' commits wait for the log to be flushed, so each of these is kept small.
        for (bytes, at) in chunks {
            let insert = Statement::new(sql, params![tenant, scope, file.id + at, bytes]);
            let writer = self.database.writer_for(tenant).await?.into_transaction();
            // Whatever became of it, no record has been written.
            writer.commit_after(&[insert]).await.map_err(|error| error.retryable(true))?;
        }
        self.stored_chunks = file.chunks();
        self.buffer.clear();
        Ok(())
    }

    /// Stores the rest, after which nothing more may be written. Gives the value for its record.
    pub async fn seal(&mut self, content_type: &str) -> Result<FileInfo> {
        self.flush().await?;
        // A mover copies a file's chunks when its note changes, and so has them all before it switches.
        self.lease(false).await?;
        self.check_is_whole().await?;
        let sha256 = hex::encode(self.hash.clone().finalize());
        Ok(FileInfo { size: self.loose.file.size, sha256, content_type: content_type.to_owned() })
    }

    /// Those stored while the tenant was away are gone once it has moved back.
    async fn check_is_whole(&self) -> Result<()> {
        let (StoreRef { tenant, scope, .. }, file) = (self.store, self.loose.file);
        let (sql, params) = (
            format!("SELECT count(*) FROM {RANGE}"),
            params![tenant, scope, file.id, file.id + MOST_CHUNKS],
        );
        let found: i64 =
            self.database.reader_for(tenant).await?.one(&sql, &params, Row::only).await?;
        (found == file.chunks()).then_some(()).ok_or_else(upload_given_up)
    }

    /// Leaves it to its record, or else to the sweeper.
    pub fn keep(mut self) {
        self.is_kept = true;
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        if let Some(runtime) = tokio::runtime::Handle::try_current().ok().filter(|_| !self.is_kept)
        {
            let (database, StoreRef { tenant, scope, .. }, loose) =
                (self.database.clone(), self.store, self.loose.clone());
            // If this fails, the lease runs out.
            runtime.spawn(async move { database.erase_loose(tenant, scope, &loose, true).await });
        }
    }
}
