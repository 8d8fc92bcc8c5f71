//! Counts what becomes of each row, and tells of those that an operator should look at.

use super::Takeover;
use crate::admin::transfer::change::{Change, State};
use crate::{backend::RowGroup, model::Error};
use serde::Serialize;
use uuid::Uuid;

/// What became of a row of the source, or of a record that has none any more.
pub enum Outcome {
    Taken {
        renumbered: bool,
    },
    Unchanged,
    Expired,
    /// What is here is newer, for this reason.
    Kept(&'static str),
    Refused(Error),
    /// The record is gone from the source, and is still here.
    Gone,
    /// The record is gone from the source, and has been deleted here too.
    Pruned,
}

/// How many rows or records have had each [`Outcome`].
#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub taken: u64,
    /// Those of the taken whose key had already reached their revision, and which got the next one.
    pub renumbered: u64,
    pub unchanged: u64,
    pub expired: u64,
    pub kept: u64,
    pub refused: u64,
    pub gone: u64,
    pub pruned: u64,
}

/// The counts for the rows of one tenant and install id.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct TakenOver {
    pub tenant_id: Uuid,
    pub install_id: Uuid,
    #[serde(flatten)]
    pub counts: Counts,
}

/// One row or record that differs between the two sides, or did. It never holds a value.
#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Notice {
    pub outcome: &'static str,
    pub tenant_id: Uuid,
    pub install_id: Uuid,
    pub namespace: String,
    pub key: String,
    /// The error's code, for a refusal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<&'static str>,
    pub why: String,
}

impl Counts {
    pub(crate) fn total(installs: &[TakenOver]) -> Self {
        let sum = |count: fn(&Self) -> u64| installs.iter().map(|it| count(&it.counts)).sum();
        Self {
            taken: sum(|it| it.taken),
            renumbered: sum(|it| it.renumbered),
            unchanged: sum(|it| it.unchanged),
            expired: sum(|it| it.expired),
            kept: sum(|it| it.kept),
            refused: sum(|it| it.refused),
            gone: sum(|it| it.gone),
            pruned: sum(|it| it.pruned),
        }
    }

    fn add(&mut self, outcome: &Outcome) {
        self.renumbered += u64::from(matches!(outcome, Outcome::Taken { renumbered: true }));
        *match outcome {
            Outcome::Taken { .. } => &mut self.taken,
            Outcome::Unchanged => &mut self.unchanged,
            Outcome::Expired => &mut self.expired,
            Outcome::Kept(_) => &mut self.kept,
            Outcome::Refused(_) => &mut self.refused,
            Outcome::Gone => &mut self.gone,
            Outcome::Pruned => &mut self.pruned,
        } += 1;
    }
}

pub(super) struct Reporter<'a> {
    takeover: &'a Takeover<'a>,
    /// The last is the one under way.
    groups: Vec<TakenOver>,
    read: u64,
    expected: u64,
}

impl<'a> Reporter<'a> {
    pub(crate) fn new(takeover: &'a Takeover<'a>, expected: u64) -> Self {
        (takeover.progress)(0, expected);
        Self { takeover, groups: Vec::new(), read: 0, expected }
    }

    pub(crate) fn begin(&mut self, group: RowGroup) {
        let (tenant_id, install_id) = (group.tenant, group.install);
        self.groups.push(TakenOver { tenant_id, install_id, counts: Counts::default() });
    }

    /// Those of the group that is under way.
    pub(crate) fn counts(&self) -> Counts {
        self.groups.last().map(|it| it.counts).unwrap_or_default()
    }

    /// Notes what became of a row of the source.
    pub(crate) fn row(&mut self, namespace: &str, key: &str, outcome: Outcome) {
        self.read += 1;
        // The source may have grown since it was counted.
        (self.takeover.progress)(self.read, self.expected.max(self.read));
        self.record(namespace, key, outcome);
    }

    /// Takes back what was noted of a key whose change has given way to another writer.
    pub(crate) fn supersede(&mut self, Change { namespace, key, state }: &Change) {
        let Some(TakenOver { counts, .. }) = self.groups.last_mut() else { return };
        *if matches!(state, State::Deleted) { &mut counts.pruned } else { &mut counts.taken } -= 1;
        let why = "it, or a unique value of it, was written or masked here during the takeover";
        self.record(namespace, key, Outcome::Kept(why));
    }

    /// Notes what became of a record that has no row.
    pub(crate) fn record(&mut self, namespace: &str, key: &str, outcome: Outcome) {
        let Some(group) = self.groups.last_mut() else { return };
        group.counts.add(&outcome);
        let (outcome, code, why) = match outcome {
            Outcome::Taken { .. } | Outcome::Unchanged | Outcome::Expired => return,
            Outcome::Kept(why) => ("kept", None, why.to_owned()),
            Outcome::Refused(error) => ("refused", Some(error.code().as_str()), error.to_string()),
            Outcome::Gone => {
                ("gone", None, "the source no longer has it; --prune deletes it here".to_owned())
            }
            Outcome::Pruned => ("pruned", None, "the source no longer has it".to_owned()),
        };
        let TakenOver { tenant_id, install_id, .. } = *group;
        let (namespace, key) = (namespace.to_owned(), key.to_owned());
        (self.takeover.notify)(&Notice {
            outcome,
            tenant_id,
            install_id,
            namespace,
            key,
            code,
            why,
        });
    }

    pub(crate) fn finish(self) -> Vec<TakenOver> {
        self.groups
    }
}
