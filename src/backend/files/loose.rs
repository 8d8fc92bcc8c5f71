//! Erasing the files that no record has: uploads that were given up, and what was replaced or deleted.

use super::{HOLDERS, RANGE};
use crate::backend::driver::{Connection, Pools, Row, params, unreadable};
use crate::backend::{Locked, Wanted, history::KEYED};
use crate::model::{Millis, Result, ScopeId, StoreRef, limits::MIB};
use crate::model::{file::MOST_CHUNKS, write::notes::Loose};
use uuid::Uuid;

/// The tenant's writers wait for a piece.
const CHUNKS_PER_PIECE: i64 = 16;
/// Past this, files that have been replaced go at once, although they may still have readers.
const MOST_LOOSE_BYTES: u64 = 256 * MIB as u64;

impl Connection {
    /// Some of a store's loose files, the first to go first, each with whether it is due.
    async fn loose_files(&mut self, tenant: Uuid, store: ScopeId) -> Result<Vec<(Loose, bool)>> {
        let sql = "SELECT value, expires_at <= {now} AS due FROM alga.records \
                   WHERE tenant_id = $1 AND scope_id = $2 AND expires_at IS NOT NULL ORDER BY expires_at LIMIT 1000";
        let read = |row: &mut Row| {
            Ok((
                serde_json::from_str(&row.get::<String>("value")?).map_err(unreadable)?,
                row.get("due")?,
            ))
        };
        self.all(sql, &params![tenant, store], read).await
    }
}

impl Pools {
    /// An upload first erases more than it can leave behind, so no guest outruns the sweeper.
    pub(super) async fn make_room_for_file(
        &self,
        StoreRef { tenant, scope, .. }: StoreRef,
    ) -> Result<()> {
        let mut found = self.reader_for(tenant).await?.loose_files(tenant, scope).await?;
        found.retain(|(it, _)| !it.is_uploading);
        let mut bytes: u64 = found.iter().map(|(it, _)| it.file.size).sum();
        for (at, (loose, is_due)) in found.iter().enumerate() {
            if bytes <= MOST_LOOSE_BYTES && (at >= 2 || !is_due) {
                break;
            }
            self.erase_loose(tenant, scope, loose, true).await?;
            bytes -= loose.file.size;
        }
        Ok(())
    }

    /// Lets earlier files be committed again as uploads are, unless they have been given up meanwhile.
    pub async fn reopen_files(&self, store: StoreRef, files: &[Loose]) -> Result<()> {
        let mut locked = self.lock(store.tenant).await?;
        let mut draft = locked.load(Wanted::for_store(store.scope)).await?;
        for loose in files {
            if locked.is_in_use(loose).await? {
                draft.ledger.lease_upload(store.scope, loose);
            }
        }
        locked.save_rows(&mut draft).await?;
        locked.commit().await
    }

    /// Erases the tenant's loose files that are due. With `at_once`, those that may have readers go too.
    pub async fn erase_loose_files(&self, tenant: Uuid, at_once: bool) -> Result<()> {
        let sql = "SELECT scope_id FROM alga.scopes s WHERE tenant_id = $1 AND parent_id = 0 \
                   AND (SELECT expires_at FROM alga.records r WHERE r.tenant_id = $1 AND r.scope_id = s.scope_id \
                        AND expires_at IS NOT NULL ORDER BY expires_at LIMIT 1) IS NOT NULL";
        let stores = self.reader().await?.all(sql, &params![tenant], Row::only).await?;
        for store in stores {
            let found = self.reader().await?.loose_files(tenant, store).await?;
            for (loose, _) in
                found.iter().filter(|(it, is_due)| *is_due || at_once && !it.is_uploading)
            {
                self.erase_loose(tenant, store, loose, !loose.is_uploading).await?;
            }
        }
        Ok(())
    }

    /// Ends a note, and with it the file unless a record has that. Unless the file `is_unwanted`, a lease keeps it.
    pub(super) async fn erase_loose(
        &self,
        tenant: Uuid,
        store: ScopeId,
        loose: &Loose,
        is_unwanted: bool,
    ) -> Result<()> {
        loop {
            let mut locked = self.lock_briefly(tenant).await?;
            let is_done = locked.erase_piece_of_file(store, loose, is_unwanted).await?;
            locked.commit_and_give_way().await?;
            if is_done {
                return Ok(());
            }
        }
    }
}

impl Locked {
    /// Says whether nothing is left to do.
    async fn erase_piece_of_file(
        &mut self,
        store: ScopeId,
        loose: &Loose,
        is_unwanted: bool,
    ) -> Result<bool> {
        let key = &loose.file.note_key();
        let (tenant, mut wanted) = (self.tenant, Wanted::for_store(store));
        wanted.add_note(store, key.to_owned());
        let mut draft = self.load(wanted).await?;
        let ledger = &mut draft.ledger;
        let Some(loose) = ledger.loose(store, key) else {
            // An upload may have gone on storing chunks after it lost its note.
            return Ok(!is_unwanted || self.erase_chunks(store, loose).await?);
        };
        let is_leased = ledger
            .slot(store, key)
            .record
            .as_ref()
            .is_some_and(|it| !it.receipt.expired(ledger.now));
        // An import stores its files long before their records.
        let importing = "SELECT 1 FROM alga.imports WHERE tenant_id = $1";
        if loose.is_uploading
            && !is_unwanted
            && (is_leased || self.exists(importing, &params![tenant]).await?)
        {
            return Ok(true);
        }
        let is_done = self.erase_chunks(store, &loose).await?;
        match is_done {
            true => ledger.clear_loose(store, loose.file),
            false => ledger.set_loose(store, &Loose { is_uploading: false, ..loose }, Millis(0)),
        }
        self.save_rows(&mut draft).await.map(|()| is_done)
    }

    /// Erases a piece from a file's end, unless a record has the file. Says whether nothing is left to do.
    async fn erase_chunks(&mut self, store: ScopeId, loose: &Loose) -> Result<bool> {
        let sql = format!(
            "DELETE FROM {RANGE} AND position > (SELECT max(position) FROM {RANGE}) - {CHUNKS_PER_PIECE} RETURNING 1"
        );
        let params = params![self.tenant, store, loose.file.id, loose.file.id + MOST_CHUNKS];
        Ok(self.is_in_use(loose).await?
            || (self.rows(&sql, &params).await?.len() as i64) < CHUNKS_PER_PIECE)
    }

    /// A file belongs to one key for good, so only that key's rows can have it.
    async fn is_in_use(&mut self, Loose { file, namespace, key, .. }: &Loose) -> Result<bool> {
        let (own, start) = ("tenant_id = $1 AND scope_id = $2", file.stored_with(""));
        // The note of an upload does not know the size.
        let params = params![self.tenant, *namespace, key, &start[..21]];
        for (table, column) in HOLDERS {
            let rows = if table == "history" { KEYED } else { own };
            let sql = format!(
                "SELECT 1 FROM alga.{table} WHERE {rows} AND key = $3 AND substr({column}, 1, 21) = $4 LIMIT 1"
            );
            if self.exists(&sql, &params).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
