//! A ledger on its way from the database, through the rules, and back.

use crate::backend::locked::random_id;
use crate::model::write::ledger::{Ledger, Slot};
use crate::model::{Placement, Scope, ScopeId, access::TENANT_SCOPE};
use std::collections::{BTreeMap, BTreeSet};
use uuid::Uuid;

/// After a journal's bound is lowered, each save trims this many rows more than it adds.
const TRIM_PIECE: i64 = 2000;

/// A tenant's ledger, with enough of its loaded state to save only what has changed.
pub struct Draft {
    pub ledger: Ledger,
    pub(super) tenant: Uuid,
    /// The scopes as they were loaded, to tell which have changed.
    pub(super) loaded: BTreeMap<ScopeId, Scope>,
}

impl Draft {
    /// Takes a ledger as the database has it, and removes its records that have expired.
    pub(super) fn new(tenant: Uuid, mut ledger: Ledger) -> Self {
        let loaded = ledger.scopes.clone();
        ledger.expire();
        Self { ledger, tenant, loaded }
    }

    /// Ends the planning. If anything has changed, the tenant gets its next version.
    pub(super) fn finish(&mut self) {
        let may_trim = !self.is_followed();
        let sleeps = self.changed_scopes().any(|(old, new)| old.wake_at != new.wake_at);
        let Ledger { scopes, slots, journal, .. } = &mut self.ledger;
        if !sleeps && !slots.values().any(Slot::needs_saving) {
            return;
        }
        for scope in scopes.values_mut().filter(|_| may_trim) {
            scope.trimmed =
                scope.due_trim(journal.len() as i64 + TRIM_PIECE).unwrap_or(scope.trimmed);
        }
        scopes.entry(TENANT_SCOPE).and_modify(|tenant| tenant.version = random_id());
    }

    fn is_followed(&self) -> bool {
        self.ledger.placement() == Placement::Followed
    }

    /// Whether a mover that follows the journal would miss any of the changes.
    pub(super) fn escapes_follower(&self) -> bool {
        let Ledger { slots, journal, .. } = &self.ledger;
        self.is_followed() && {
            let journalled: BTreeSet<_> = journal.iter().map(|it| (it.scope, &it.key)).collect();
            let mut changed = slots.iter().filter(|(_, slot)| slot.needs_saving());
            changed.any(|((namespace, key), _)| !journalled.contains(&(*namespace, key)))
        }
    }

    /// `None` if the tenant does not exist.
    pub(super) fn loaded_version(&self) -> Option<i64> {
        self.loaded.get(&TENANT_SCOPE).map(|tenant| tenant.version)
    }

    pub(super) fn version(&self) -> Option<i64> {
        self.ledger.scopes.get(&TENANT_SCOPE).map(|tenant| tenant.version)
    }

    pub(super) fn has_changes(&self) -> bool {
        self.version() != self.loaded_version()
    }

    /// Each scope that has changed, as it was loaded and as it is.
    pub(super) fn changed_scopes(&self) -> impl Iterator<Item = (&Scope, &Scope)> {
        self.loaded.values().zip(self.ledger.scopes.values()).filter(|(old, new)| old != new)
    }

    /// The stores that remember too many removed keys, each with how many to forget.
    pub(super) fn due_forgetting(&self) -> Vec<(ScopeId, i64)> {
        let due = |(_, scope): (_, &Scope)| Some((scope.id, scope.due_forgetting()?));
        self.changed_scopes().filter(|_| !self.is_followed()).filter_map(due).collect()
    }

    /// The stores whose history has passed its bound.
    pub(super) fn overfull_histories(&self) -> Vec<ScopeId> {
        let changed = self.changed_scopes().filter(|_| !self.is_followed()).map(|(_, new)| new);
        changed.filter(|it| it.history_excess(self.ledger.now).is_some()).map(|it| it.id).collect()
    }
}
