//! The one shape of every write: these checks and these mutations, atomically.

use super::job_steps::{JobAnswer, JobSteps};
use crate::model::file::FileRef;
use crate::model::{
    Actor, Content, Document, Error, Guard, Key, Millis, Readable, Receipt, StoreRef, Writable,
};

/// Checks and mutations on one store, of which all take effect or none. Their input has been
/// validated; what depends on stored state is left to the plan.
#[derive(Debug)]
pub struct Transaction {
    pub store: StoreRef,
    pub actor: Actor,
    pub checks: Vec<Check>,
    /// No two name the same key.
    pub mutations: Vec<Mutation>,
    pub jobs: Option<JobSteps>,
    pub mode: Mode,
}

/// How the plan treats a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Commit,
    /// Only finds the refusals: another item of the caller's has failed already.
    Rehearse,
    /// An import, whose quotas and unique indexes are judged when it is whole. Also the running of
    /// jobs, which a full quota must not stop.
    Import,
}

/// Demands that a key is at a revision, without writing it. Revision 0 means absent.
#[derive(Debug)]
pub struct Check {
    pub space: Readable,
    pub key: Key,
    pub revision: u64,
}

/// A change to one key, with the proof that the caller may make it.
#[derive(Debug)]
pub struct Mutation {
    /// The place in the caller's list.
    pub index: usize,
    pub space: Writable,
    pub key: Key,
    pub guard: Guard,
    pub action: Action,
}

/// What a mutation does. Its values have been checked, unlike those of a request.
#[derive(Debug)]
pub enum Action {
    Put {
        content: Content,
        ttl_ms: Option<i64>,
    },
    Delete,
    Increment {
        by: i64,
        /// Used only if the counter has no expiry yet.
        ttl_ms: Option<i64>,
    },
    /// As `Increment`, over the unsigned range. Its outcome is `Patched`, with the sum as the value.
    IncrementUnsigned(u64),
    Patch(Document),
    /// Brings back an exported record with its revision and times.
    Restore {
        content: Content,
        receipt: Receipt,
    },
    /// Brings back a record from history, as a new revision with its old expiry and time of creation.
    PutBack {
        content: Content,
        receipt: Receipt,
    },
    /// Brings back the memory of a removed record.
    Remember(Tombstone),
    /// Writes or removes a record of the host's own. The journal has it under `name`.
    Own {
        content: Option<Content>,
        ttl_ms: Option<i64>,
        name: &'static str,
    },
}

/// What is left of a deleted or expired record.
#[derive(Clone, Debug)]
pub struct Tombstone {
    pub revision: u64,
    pub removed_at: Millis,
    /// The value and metadata of a record that expired while masked.
    pub held: Option<(String, String)>,
}

impl Mutation {
    /// The bytes that the caller sent.
    pub fn size(&self) -> usize {
        match &self.action {
            Action::Put { content, .. }
            | Action::Restore { content, .. }
            | Action::PutBack { content, .. } => content.size_of_text(&self.key) as usize,
            Action::Patch(patch) => self.key.len() + patch.len(),
            Action::Delete
            | Action::Increment { .. }
            | Action::IncrementUnsigned(_)
            | Action::Remember(_)
            | Action::Own { .. } => self.key.len(),
        }
    }

    /// The value to store, if that is known without the stored one.
    pub fn value(&self) -> Option<&str> {
        match &self.action {
            Action::Put { content, .. }
            | Action::Restore { content, .. }
            | Action::PutBack { content, .. } => Some(&content.value),
            _ => None,
        }
    }

    /// The file that it commits.
    pub fn upload(&self) -> Option<FileRef> {
        match &self.action {
            Action::Put { content, .. } | Action::PutBack { content, .. } => content.file(),
            _ => None,
        }
    }

    pub fn needs_stored_content(&self) -> bool {
        matches!(
            self.action,
            Action::Increment { .. }
                | Action::IncrementUnsigned(_)
                | Action::Patch(_)
                | Action::Restore { .. }
        ) || self.replaces_secret()
    }

    pub fn replaces_secret(&self) -> bool {
        self.space.is_secret() && !matches!(self.action, Action::Delete | Action::Remember(_))
    }
}

/// What the caller is told of a mutation that succeeded.
#[derive(Clone, Debug)]
pub enum Outcome {
    Put(Receipt),
    /// With whether there was a record to remove.
    Deleted(bool),
    Incremented(Receipt, i64),
    Patched(Receipt, String),
    /// Of a step on jobs. These follow the outcomes of the mutations.
    Job(JobAnswer),
}

impl Outcome {
    pub fn receipt(&self) -> Option<Receipt> {
        match self {
            Self::Put(receipt) | Self::Incremented(receipt, _) | Self::Patched(receipt, _) => {
                Some(*receipt)
            }
            Self::Deleted(_) | Self::Job(_) => None,
        }
    }

    pub fn into_job_answer(self) -> Option<JobAnswer> {
        if let Self::Job(answer) = self { Some(answer) } else { None }
    }
}

/// Which of a transaction's two lists an item is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum List {
    Checks,
    Mutations,
}

/// Why one check or mutation was refused, with its place in the caller's list.
#[derive(Debug)]
pub struct ItemFailure {
    pub list: List,
    pub index: usize,
    pub error: Error,
}

/// Why a transaction did not succeed: one error for all of it, or one for each item at fault.
#[derive(Debug)]
pub enum Refusal {
    Whole(Error),
    /// In the caller's order. Empty only after a rehearsal that found nothing.
    Items(Vec<ItemFailure>),
}

impl Refusal {
    pub fn into_first(self) -> Error {
        match self {
            Self::Whole(error) => error,
            Self::Items(failures) => failures
                .into_iter()
                .next()
                .map_or_else(|| Error::internal("the write was only rehearsed"), |it| it.error),
        }
    }
}

/// The answer to a transaction: an outcome for each mutation, in order, or a refusal.
pub type Verdict = Result<Vec<Outcome>, Refusal>;
