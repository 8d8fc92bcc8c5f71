//! Writes an install or a tenant out from one snapshot. The same data gives the same bytes.

use super::encrypted::{self, Undecryptable};
use super::format::{
    ChunkLine, Encrypted, End, Extent, FORMAT, FloorLine, Header, Held, Kind, Line, RecordLine,
    TombstoneLine, VERSION,
};
use crate::backend::{Connection, OperatorAction};
use crate::model::file::{self, CHUNK_BYTES, FileRef};
use crate::model::values::{json::Raw, record::masked};
use crate::model::write::transaction::Tombstone;
use crate::model::{Error, Millis, Readable, Record, Result, StoreRef};
use crate::{admin::Admin, installs::Install};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::Serialize;
use serde_json::json;
use std::{collections::VecDeque, fmt::Display, io::Write};
use uuid::Uuid;

/// What an export does about masked records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MaskPolicy {
    /// Fails if there are any.
    Refuse,
    /// Leaves them out.
    Skip,
    /// Exports them too, which is audited.
    Include,
}

#[apply(crate::admin::options)]
pub(crate) struct MaskFlags {
    /// Export masked records too; this is audited.
    #[arg(long)]
    #[serde(default)]
    include_masked: bool,
    /// Leave masked records out instead of failing.
    #[arg(long)]
    #[serde(default)]
    skip_masked: bool,
}

impl MaskFlags {
    pub fn policy(&self) -> Result<MaskPolicy> {
        match (self.include_masked, self.skip_masked) {
            (true, true) => Err(Error::invalid(
                "skipMasked",
                "masked records cannot be both included and skipped",
            )),
            (true, false) => Ok(MaskPolicy::Include),
            (false, true) => Ok(MaskPolicy::Skip),
            (false, false) => Ok(MaskPolicy::Refuse),
        }
    }
}

/// The report of `export`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Exported {
    /// How many records were written.
    pub records: u64,
    /// How many lines of all kinds.
    pub lines: u64,
    /// The secrets in it that an import with this host's keys would refuse. Each is also logged.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub undecryptable: Vec<Undecryptable>,
}

/// An export under way. It is whole only once `finish` has written the end line.
pub(super) struct Exporter<W> {
    pub snapshot: Connection,
    /// The name of the database that it reads.
    pub home: String,
    now: Millis,
    pub masks: MaskPolicy,
    out: W,
    done: Exported,
}

impl Admin {
    /// Writes an install's records as JSON Lines, from one snapshot.
    ///
    /// Exports and imports read and write on the calling task, and an export holds a snapshot
    /// meanwhile. So give them a file or memory, not a socket, and buffer what they write.
    pub async fn export(
        &self,
        install: impl Display,
        masks: MaskPolicy,
        out: impl Write,
    ) -> Result<Exported> {
        let id = self.install_id(install).await?;
        let store = self.row(id).await?.store;
        let mut exporter = self.start_export(store.tenant, Some(store), masks, out).await?;
        let (install, _) = self.load(&mut exporter.snapshot, id).await?;
        exporter.check_masks(store).await?;
        exporter.write_header(Extent::Install)?;
        exporter.write_records(&install).await?;
        exporter.finish().await
    }

    /// Journals the export, before any of it is written, and takes its snapshot.
    pub(super) async fn start_export<W>(
        &self,
        tenant: Uuid,
        store: Option<StoreRef>,
        masks: MaskPolicy,
        out: W,
    ) -> Result<Exporter<W>> {
        let action = if masks == MaskPolicy::Include { "export.include-masked" } else { "export" };
        self.journal(tenant, OperatorAction::new(action, json!({"masked": masks})).on(store))
            .await?;
        loop {
            let database = self.databases.of(tenant).await?;
            let (mut snapshot, home) = (database.snapshot().await?, database.name.clone());
            if snapshot.committed_import(tenant).await?.is_none() {
                let now = snapshot.now().await?;
                return Ok(Exporter { snapshot, home, now, masks, out, done: Exported::default() });
            }
            snapshot.commit().await?;
            self.finish_imports(tenant).await?;
        }
    }
}

fn cannot_write(error: impl std::fmt::Display) -> Error {
    Error::internal("cannot write the export").caused_by(error)
}

impl<W: Write> Exporter<W> {
    pub(crate) fn write(&mut self, kind: Kind, fields: impl Serialize) -> Result<()> {
        serde_json::to_writer(&mut self.out, &Line { kind, fields }).map_err(cannot_write)?;
        self.done.lines += 1;
        self.out.write_all(b"\n").map_err(cannot_write)
    }

    pub(crate) fn write_header(&mut self, of: Extent) -> Result<()> {
        self.write(Kind::Header, Header { format: FORMAT.into(), version: VERSION, of })
    }

    pub(crate) async fn check_masks(&mut self, store: StoreRef) -> Result<()> {
        if self.masks != MaskPolicy::Refuse {
            return Ok(());
        }
        let holds = self.snapshot.masked_content(store.tenant, store.scope).await?;
        let advice =
            "pass --skip-masked to leave masked records out, or --include-masked, which is audited";
        if holds.is_empty() { Ok(()) } else { Err(masked(&holds).hint(advice)) }
    }

    pub(crate) async fn write_records(&mut self, install: &Install) -> Result<()> {
        let everything = install.grants.unrestricted();
        for (space, _) in everything.iter() {
            self.write_namespace(&everything.read(&space.name)?).await?;
        }
        let store = install.row.store;
        match self.snapshot.scope(store.tenant, store.scope).await?.unwrap_or_default().floor {
            0 => Ok(()),
            revision => self.write(Kind::Floor, FloorLine { revision }),
        }
    }

    /// Merges records and tombstones by key, so it makes no difference what cleanup has reached.
    pub(super) async fn write_namespace(&mut self, space: &Readable) -> Result<()> {
        let mut records = VecDeque::from(self.snapshot.scan(space, "").await?);
        let mut tombstones = VecDeque::from(self.snapshot.scan_tombstones(space, "").await?);
        loop {
            let comes_first =
                |record: &mut Record| tombstones.front().is_none_or(|(key, _)| record.key < *key);
            if let Some(record) = records.pop_front_if(comes_first) {
                if records.is_empty() {
                    records = self.snapshot.scan(space, &record.key).await?.into();
                }
                self.write_record(space, record).await?;
            } else if let Some((key, tombstone)) = tombstones.pop_front() {
                if tombstones.is_empty() {
                    tombstones = self.snapshot.scan_tombstones(space, &key).await?.into();
                }
                self.write_tombstone(space, key, tombstone).await?;
            } else {
                return Ok(());
            }
        }
    }

    async fn write_record(
        &mut self,
        space: &Readable,
        Record { key, receipt, value, metadata, masked, .. }: Record,
    ) -> Result<()> {
        let (value, metadata) = (value.unwrap_or_default(), metadata.unwrap_or_default());
        if let Some(removed_at) = receipt.expires_at.filter(|_| receipt.expired(self.now)) {
            let held = masked.then_some((value, metadata));
            return self
                .write_tombstone(
                    space,
                    key,
                    Tombstone { revision: receipt.revision, removed_at, held },
                )
                .await;
        }
        if masked && self.masks != MaskPolicy::Include {
            return Ok(());
        }
        self.done.records += 1;
        let (value, encrypted) = self.exported(space, &key, value).await?;
        let line = RecordLine {
            namespace: space.name.clone(),
            key,
            revision: receipt.revision,
            value,
            encrypted,
            metadata: Raw(metadata),
            ttl_expires_at: receipt.expires_at,
            created_at: receipt.created_at,
            updated_at: receipt.updated_at,
        };
        self.write(Kind::Record, line)
    }

    async fn write_tombstone(
        &mut self,
        space: &Readable,
        key: String,
        Tombstone { revision, removed_at, held }: Tombstone,
    ) -> Result<()> {
        let held = match held.filter(|_| self.masks == MaskPolicy::Include) {
            Some((stored, metadata)) => {
                let (value, encrypted) = self.exported(space, &key, stored).await?;
                Some(Held { value, encrypted, metadata: Raw(metadata) })
            }
            None => None,
        };
        self.write(
            Kind::Tombstone,
            TombstoneLine { namespace: space.name.clone(), key, revision, removed_at, held },
        )
    }

    /// A line's `value` and `encrypted` fields. The chunks of a file are written first.
    async fn exported(
        &mut self,
        space: &Readable,
        key: &str,
        stored: String,
    ) -> Result<(Option<Raw>, Option<Encrypted>)> {
        if let Some(file) = FileRef::of(&stored) {
            for at in 0..file.chunks() as u64 {
                let (store, size) = ((space.store.tenant, space.store.scope), CHUNK_BYTES as u64);
                let base64 =
                    STANDARD.encode(self.snapshot.read_file(store, file, at * size, size).await?);
                self.write(
                    Kind::Chunk,
                    ChunkLine { namespace: space.name.clone(), key: key.to_owned(), base64 },
                )?;
            }
            return Ok((Some(Raw(file::json_of(&stored).to_owned())), None));
        }
        let (value, encrypted) = encrypted::export(space, key, stored)?;
        self.done
            .undecryptable
            .extend(encrypted.iter().filter_map(|it| Undecryptable::find(space, key, it)));
        Ok((value, encrypted))
    }

    pub(crate) async fn finish(mut self) -> Result<Exported> {
        self.write(Kind::End, End { lines: self.done.lines })?;
        self.out.flush().map_err(cannot_write)?;
        self.snapshot.commit().await?;
        Ok(self.done)
    }
}
