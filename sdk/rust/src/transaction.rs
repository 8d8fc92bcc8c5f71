use crate::bindings::alga::storage::{files, jobs};
use crate::jobs::{JobOptions, Queue};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::bindings::alga::storage::atomic::{
    self, Action, Check, Deletion, Merge, Mutation, Step,
};
use crate::error::{decode, encode};
use crate::{Changed, Increment, Namespace, Receipt, Result, Upload, Write};

/// Checks and mutations across the install's namespaces, applied all or none.
#[derive(Debug, Default)]
#[must_use = "nothing is written until `commit`"]
pub struct Transaction {
    checks: Vec<Check>,
    // A value that cannot be encoded fails `commit`, so that the builder's calls chain.
    steps: Vec<Result<Step>>,
    jobs: Vec<Result<jobs::NewJob>>,
    uploads: Vec<Upload>,
    finish: bool,
}

/// What one mutation of a transaction did.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum Outcome {
    Put(Receipt),
    Delete,
    Increment(Changed<i64>),
    Patch(Changed<Value>),
}

impl Transaction {
    pub fn new() -> Self {
        Self::default()
    }

    /// Commit only if the record is at this revision; 0 means "absent".
    pub fn check<T>(mut self, namespace: Namespace<T>, key: &str, if_revision: u64) -> Self {
        self.checks.push(Check { namespace: namespace.name.into(), key: key.into(), if_revision });
        self
    }

    pub fn put<T: Serialize>(self, namespace: Namespace<T>, key: &str, value: &T) -> Self {
        self.write(namespace, Write::new(key, value))
    }

    pub fn write<T: Serialize>(self, namespace: Namespace<T>, write: Write<&T>) -> Self {
        self.push(namespace.name, write.encode().map(Action::Put))
    }

    pub fn delete<T>(self, namespace: Namespace<T>, key: &str, if_revision: Option<u64>) -> Self {
        let deletion = Deletion { key: key.into(), if_revision };
        self.push(namespace.name, Ok(Action::Delete(deletion)))
    }

    pub fn increment<T>(self, namespace: Namespace<T>, key: &str, by: i64) -> Self {
        self.increment_with(namespace, Increment::new(key, by))
    }

    pub fn increment_with<T>(mut self, namespace: Namespace<T>, increment: Increment) -> Self {
        self.steps.push(Ok(Step::Counter(increment.encode(namespace.name))));
        self
    }

    pub fn patch<T>(
        self,
        namespace: Namespace<T>,
        key: &str,
        patch: &impl Serialize,
        if_revision: Option<u64>,
    ) -> Self {
        let merge =
            encode("patch", patch).map(|patch| Merge { key: key.into(), patch, if_revision });
        self.push(namespace.name, merge.map(Action::Patch))
    }

    /// Makes a file appear in the same commit. Its outcome follows those of the mutations.
    pub fn file(mut self, upload: Upload) -> Self {
        self.uploads.push(upload);
        self
    }

    /// Adds a job in the same commit.
    pub fn enqueue<P: Serialize + DeserializeOwned>(
        mut self,
        queue: Queue<P>,
        payload: &P,
        options: JobOptions,
    ) -> Self {
        self.jobs.push(queue.encode(payload, options));
        self
    }

    /// Ends the job that is running. The commit is refused unless this run still owns the job, so it
    /// happens exactly once.
    pub fn finish(self) -> Self {
        Self { finish: true, ..self }
    }

    /// Gives one outcome for each mutation, in order.
    pub fn commit(self) -> Result<Vec<Outcome>> {
        Ok(self.commit_with_job_ids()?.0)
    }

    /// As `commit`, and also gives the id of each job, in order.
    pub fn commit_with_job_ids(mut self) -> Result<(Vec<Outcome>, Vec<String>)> {
        let steps: Vec<_> = self.steps.into_iter().collect::<Result<_>>()?;
        let jobs: Vec<_> = self.jobs.into_iter().collect::<Result<_>>()?;
        let uploads: Vec<_> = self.uploads.iter_mut().map(Upload::send).collect::<Result<_>>()?;
        let done = files::commit_files(&self.checks, &steps, &uploads, &jobs, self.finish)?;
        Ok((done.outcomes.into_iter().map(outcome).collect::<Result<_>>()?, done.job_ids))
    }

    fn push(mut self, namespace: &str, action: Result<Action>) -> Self {
        let mutation = action.map(|action| Mutation { namespace: namespace.into(), action });
        self.steps.push(mutation.map(Step::Mutation));
        self
    }
}

fn outcome(raw: atomic::Outcome) -> Result<Outcome> {
    Ok(match raw {
        atomic::Outcome::Put(receipt) => Outcome::Put(receipt),
        atomic::Outcome::Delete => Outcome::Delete,
        atomic::Outcome::Increment(atomic::Counted { receipt, value }) => {
            Outcome::Increment(Changed { receipt, value })
        }
        atomic::Outcome::Patch(atomic::Patched { receipt, value }) => {
            let value = decode(&receipt.key, &value)?;
            Outcome::Patch(Changed { receipt, value })
        }
    })
}
