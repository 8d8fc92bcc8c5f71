//! Where an import writes.

use super::{job::Job, stage::Stage};
use crate::backend::Locked;
use crate::model::{Result, index::Entry};
use std::collections::{BTreeMap, BTreeSet};

/// Where records go until the import commits.
pub(super) enum Target<'a, 'b> {
    /// Beside a store that is in use.
    Stage(&'b mut Stage<'a>),
    /// Straight into the stores of a tenant that nobody sees yet.
    NewTenant(&'b Job<'a>),
}

impl Target<'_, '_> {
    pub(crate) fn job(&self) -> &Job<'_> {
        match self {
            Self::Stage(stage) => &stage.job,
            Self::NewTenant(job) => job,
        }
    }

    pub(crate) async fn lock(&mut self) -> Result<Locked> {
        match self {
            Self::Stage(stage) => stage.lock().await,
            Self::NewTenant(job) => job.lock().await,
        }
    }

    /// Those of the entries that several keys have, each with the first few of those keys.
    pub(crate) async fn shared_entries(
        &mut self,
        locked: &mut Locked,
        entries: BTreeSet<Entry>,
    ) -> Result<BTreeMap<Entry, Vec<String>>> {
        match self {
            _ if entries.is_empty() => Ok(BTreeMap::new()),
            Self::Stage(stage) => stage.shared_entries(locked, &entries).await,
            Self::NewTenant(job) => locked.shared_entries(job.tenant, &entries).await,
        }
    }
}
