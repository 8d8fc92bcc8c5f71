//! Typed checks and mutations that commit together.

use super::jobs::NewJob;
use super::requests::{mutation, to_json};
use super::{Increment, Outcome, Upload, Write};
use crate::model::Result;
use crate::storage::jobs::JobRequests;
use crate::storage::{CheckRequest, Edit, MutationRequest, Storage};
use serde::Serialize;
use std::fmt;

/// Up to 100 checks and 100 mutations across an install's namespaces, applied all or none.
///
/// It only collects them, and holds no lock. Nothing is checked or written before [`Self::commit`].
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction {
    storage: Storage,
    checks: Vec<CheckRequest>,
    mutations: Vec<Result<MutationRequest>>,
    files: Vec<Upload>,
    jobs: Vec<NewJob>,
}

/// Leaves out the values, which may be secret.
impl fmt::Debug for Transaction {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Transaction").field("storage", &self.storage).finish_non_exhaustive()
    }
}

impl Transaction {
    /// An empty transaction on an install's storage.
    pub fn new(storage: &Storage) -> Self {
        Self {
            storage: storage.clone(),
            checks: Vec::new(),
            mutations: Vec::new(),
            files: Vec::new(),
            jobs: Vec::new(),
        }
    }

    fn with(mut self, mutation: Result<MutationRequest>) -> Self {
        self.mutations.push(mutation);
        self
    }

    /// Commits only if the record is at this revision; 0 means "absent".
    pub fn check(mut self, namespace: &str, key: &str, revision: u64) -> Self {
        self.checks.push(CheckRequest { namespace: namespace.into(), key: key.into(), revision });
        self
    }

    /// Creates or replaces a record, clearing its metadata and expiry.
    pub fn put(self, namespace: &str, key: &str, value: &(impl Serialize + ?Sized)) -> Self {
        self.write(namespace, Write::new(key, value))
    }

    /// A put with metadata, an expiry or a guard.
    pub fn write(self, namespace: &str, write: Write<'_, impl Serialize + ?Sized>) -> Self {
        self.with(write.into_request(namespace))
    }

    /// Removes a record, and only at `if_revision` if that is given.
    pub fn delete(self, namespace: &str, key: &str, if_revision: Option<u64>) -> Self {
        self.with(Ok(mutation(namespace, key, if_revision, Edit::Delete)))
    }

    /// Adds to an integer record. An absent record counts as 0.
    pub fn increment(self, namespace: &str, key: &str, by: i64) -> Self {
        self.increment_with(namespace, Increment::new(key, by))
    }

    /// An increment with an expiry or a guard.
    pub fn increment_with(self, namespace: &str, increment: Increment) -> Self {
        self.with(Ok(increment.into_request(namespace)))
    }

    /// Applies a JSON Merge Patch to an existing record, and only at `if_revision` if that is given.
    pub fn patch(
        self,
        namespace: &str,
        key: &str,
        patch: &(impl Serialize + ?Sized),
        if_revision: Option<u64>,
    ) -> Self {
        let edit = to_json("patch", patch).map(Edit::Patch);
        self.with(edit.map(|edit| mutation(namespace, key, if_revision, edit)))
    }

    /// Makes a file appear in the same commit. Its outcome follows those of the mutations.
    pub fn file(mut self, upload: Upload) -> Self {
        self.files.push(upload);
        self
    }

    /// Enqueues a job in the same commit.
    pub fn enqueue(mut self, job: NewJob) -> Self {
        self.jobs.push(job);
        self
    }

    /// Applies everything, and gives one outcome for each mutation, in order.
    pub async fn commit(self) -> Result<Vec<Outcome>> {
        Ok(self.commit_with_job_ids().await?.0)
    }

    /// As [`Self::commit`], and also gives the id of each job, in order.
    pub async fn commit_with_job_ids(self) -> Result<(Vec<Outcome>, Vec<String>)> {
        let enqueue = self.jobs.into_iter().map(|job| job.0).collect::<Result<_>>()?;
        let mut mutations = Vec::new();
        for (at, mutation) in self.mutations.into_iter().enumerate() {
            mutations.push(mutation.map_err(|error| error.at(format!("mutations[{at}]")))?);
        }
        let jobs = JobRequests { enqueue, ..JobRequests::default() };
        let (outcomes, ids) =
            self.storage.commit_files(self.checks, mutations, self.files, jobs).await?;
        Ok((outcomes.into_iter().map(Outcome::new).collect(), ids))
    }
}
