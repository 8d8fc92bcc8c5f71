//! Writing a file. Nobody sees any of it until its record is committed.

use crate::backend::NewFile;
use crate::model::file::{self, DEFAULT_CONTENT_TYPE, FileInfo, FileRef};
use crate::model::write::transaction::{Mode, Outcome, Refusal};
use crate::model::{Error, Guard, Receipt, Result, Writable};
use crate::storage::jobs::JobRequests;
use crate::storage::{Call, CheckRequest, Edit, Kind, MutationRequest, Permit, Storage};
use serde_json::json;
use std::fmt;
use tokio::sync::OwnedSemaphorePermit;

/// How to store a file. Start from the default, and change fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FileOptions {
    /// `application/octet-stream` by default.
    pub content_type: Option<String>,
    /// A JSON object, as text.
    pub metadata: Option<String>,
    /// From 60 seconds to 30 days.
    pub ttl_seconds: Option<u64>,
    /// Commit only if the record is at this revision; 0 means "absent".
    pub if_revision: Option<u64>,
    /// Its size, if that is known. One that cannot fit is then refused before any of it is sent, and
    /// one that ends at another size is not committed.
    pub size: Option<u64>,
}

/// All of an upload but its bytes.
struct Destination {
    storage: Storage,
    namespace: String,
    key: String,
    options: FileOptions,
    guard: Guard,
}

/// A file on its way in. Dropping it, or any error, gives it up and leaves the old one.
pub struct Upload {
    to: Destination,
    bytes: NewFile,
    share: OwnedSemaphorePermit,
    has_failed: bool,
}

impl fmt::Debug for Upload {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Upload").field("key", &self.to.key).finish_non_exhaustive()
    }
}

impl Destination {
    fn content_type(&self) -> &str {
        self.options.content_type.as_deref().unwrap_or(DEFAULT_CONTENT_TYPE)
    }

    fn request(&self, file: FileRef, info: &FileInfo) -> MutationRequest {
        let FileOptions { metadata, ttl_seconds, .. } = self.options.clone();
        let edit = Edit::PutFile {
            value: file.stored_with(&json!(info).to_string()),
            metadata,
            ttl_seconds,
        };
        MutationRequest {
            namespace: self.namespace.clone(),
            key: self.key.clone(),
            guard: self.guard.clone(),
            edit,
        }
    }

    /// Meets each refusal that committing a file of this size would meet now.
    async fn rehearse(&self, permit: &Permit, size: u64) -> Result<Writable> {
        file::check_size(size)?;
        let space = permit.write(&self.namespace)?;
        let info =
            FileInfo { size, sha256: "0".repeat(64), content_type: self.content_type().into() };
        let mutation =
            self.request(FileRef { id: 0, size }, &info).check(permit, 0, space.clone()).await?;
        let transaction =
            self.storage.transaction(permit, Vec::new(), vec![mutation], Mode::Rehearse);
        match permit.database().write(transaction).await {
            Err(Refusal::Items(failures)) if failures.is_empty() => Ok(space),
            verdict => verdict.map(|_| space).map_err(Refusal::into_first),
        }
    }
}

impl Storage {
    /// Begins to write a file, in a namespace with `"files": true`.
    pub async fn upload(&self, namespace: &str, key: &str, options: FileOptions) -> Result<Upload> {
        self.upload_if(namespace, key, options.if_revision.into(), options).await
    }

    pub(crate) async fn upload_if(
        &self,
        namespace: &str,
        key: &str,
        guard: Guard,
        options: FileOptions,
    ) -> Result<Upload> {
        // With the handle's own uploads in it, an open one would keep itself alive.
        let storage = Self { uploads: Default::default(), ..self.clone() };
        let to =
            Destination { storage, namespace: namespace.into(), key: key.into(), options, guard };
        file::check_content_type(to.content_type())?;
        let (share, tried) = (self.share_of_transfers(4)?, &to);
        let begun = self.run_fenced(
            Call::new("upload", Kind::Write, &[namespace, key]),
            |permit| async move {
                // A bucket stores its large values as files, in whichever namespace.
                if !permit.write(namespace)?.holds_files && !self.wide_keys {
                    let error = Error::invalid(
                        "namespace",
                        format!("namespace {namespace:?} holds no files"),
                    );
                    return Err(error.hint("declare one with \"files\": true"));
                }
                let space = tried.rehearse(&permit, tried.options.size.unwrap_or(0)).await?;
                NewFile::begin(permit.install.home.database.clone(), &space, key).await
            },
        );
        let bytes = Box::pin(begun).await?;
        Ok(Upload { to, bytes, share, has_failed: false })
    }

    /// As [`Self::commit`], with files after the mutations.
    pub(crate) async fn commit_files(
        &self,
        checks: Vec<CheckRequest>,
        mut mutations: Vec<MutationRequest>,
        mut uploads: Vec<Upload>,
        jobs: JobRequests,
    ) -> Result<(Vec<Outcome>, Vec<String>)> {
        for upload in &mut uploads {
            if upload.to.storage.install.id() != self.install.id() {
                return Err(Error::invalid("upload", "the upload belongs to another install"));
            }
            mutations.push(Box::pin(upload.seal()).await?.0);
        }
        let done = self.commit(checks, mutations, jobs).await?;
        uploads.into_iter().for_each(|it| it.bytes.keep());
        Ok(done)
    }
}

impl Upload {
    pub(crate) fn key(&self) -> &str {
        &self.to.key
    }

    /// Fails unless every earlier step has succeeded, and counts the next as failed until it has.
    fn begin_step(&mut self) -> Result<()> {
        let has_failed = std::mem::replace(&mut self.has_failed, true);
        (!has_failed)
            .then_some(())
            .ok_or_else(|| Error::invalid("upload", "an earlier write of this upload has failed"))
    }

    /// Adds bytes at its end.
    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        self.begin_step()?;
        let size = self.bytes.file().size + bytes.len() as u64;
        file::check_size(size)?;
        while let Some(piece @ [_, ..]) = bytes.split_off(..self.bytes.room().min(bytes.len())) {
            if piece.len() == self.bytes.room() {
                let Destination { storage, .. } = &self.to;
                self.share.merge(storage.share_of_transfers(1)?);
                match self.to.rehearse(&storage.permit().await?, size).await {
                    Err(error) if error.is_outdated() => storage.install.invalidate(),
                    tried => drop(tried?),
                }
            }
            self.bytes.write(piece).await?;
        }
        self.has_failed = false;
        Ok(())
    }

    async fn seal(&mut self) -> Result<(MutationRequest, FileInfo)> {
        self.begin_step()?;
        let info = self.bytes.seal(self.to.content_type()).await?;
        if let Some(expected) = self.to.options.size.filter(|it| *it != info.size) {
            return Err(Error::invalid(
                "size",
                format!("the file was to have {expected} bytes, but has {}", info.size),
            ));
        }
        Ok((self.to.request(self.bytes.file(), &info), info))
    }

    /// Makes the file appear.
    pub(crate) async fn finish(mut self) -> Result<(Receipt, FileInfo)> {
        let (request, info) = self.seal().await?;
        let receipt = self.to.storage.mutate(request).await?.receipt();
        self.bytes.keep();
        Ok((receipt.ok_or_else(|| Error::internal("no outcome").in_doubt())?, info))
    }
}
