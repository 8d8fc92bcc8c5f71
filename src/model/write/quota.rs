//! Quotas. Only growth is refused, so what is over a lowered limit can still shrink or be replaced.

use super::{ledger::Ledger, opening};
use crate::model::{Error, ErrorCode, Reason, Result, ScopeId};
use std::collections::BTreeMap;

const LEVELS: [&str; 3] = ["namespace", "install", "tenant"];

/// Keys and bytes: what a scope holds, or what a write adds to it.
#[derive(Clone, Copy, Default)]
pub struct Amount {
    pub keys: i64,
    pub bytes: i64,
}

/// Admits the writes of one transaction, one at a time.
#[derive(Default)]
pub struct Admission {
    added: BTreeMap<ScopeId, Amount>,
}

impl Admission {
    /// Refuses growth that, with what has been admitted, takes a scope past its limit.
    pub fn admit(&mut self, ledger: &Ledger, namespace: ScopeId, growth: Amount) -> Result<()> {
        let lineage = ledger.lineage(namespace);
        let sums = lineage.map(|id| {
            let Amount { keys, bytes } = self.added.get(&id).copied().unwrap_or_default();
            Amount { keys: keys + growth.keys, bytes: bytes + growth.bytes }
        });
        for ((id, level), more) in lineage.into_iter().zip(LEVELS).zip(sums) {
            check(ledger, (id, level), held(ledger, id), more)?;
        }
        self.added.extend(lineage.into_iter().zip(sums));
        Ok(())
    }
}

/// Judges a long run of writes, which were planned without quotas, by its net effect. Each write
/// has a label, such as its line in a file.
pub struct NetEffect<Label> {
    before: BTreeMap<ScopeId, Amount>,
    /// The scopes that are over, each with the write since which it has been.
    over: BTreeMap<ScopeId, (Label, Error)>,
}

impl<Label: Copy + Ord> NetEffect<Label> {
    pub fn new() -> Self {
        Self { before: BTreeMap::new(), over: BTreeMap::new() }
    }

    /// Says what the scopes hold without any of the writes. Until then that is nothing.
    pub fn note_loaded(&mut self, ledger: &Ledger) {
        self.before.extend(ledger.scopes.keys().map(|&id| (id, held(ledger, id))));
    }

    pub fn note_written(&mut self, ledger: &Ledger, namespace: ScopeId, label: Label) {
        for (id, level) in ledger.lineage(namespace).into_iter().zip(LEVELS) {
            let (before, now) =
                (self.before.get(&id).copied().unwrap_or_default(), held(ledger, id));
            let more = Amount { keys: now.keys - before.keys, bytes: now.bytes - before.bytes };
            let since = self.over.remove(&id).map_or(label, |(since, _)| since);
            let mut checked = check(ledger, (id, level), before, more);
            if before.keys == 0 && now.keys > 0 {
                checked = checked.and_then(|()| opening::check_filled(ledger, id));
            }
            if let Err(error) = checked {
                self.over.insert(id, (since, error));
            }
        }
    }

    /// The first write that took a scope past its limit for good.
    pub fn excess(&self) -> Option<(Label, Error)> {
        self.over.values().min_by_key(|(label, _)| *label).cloned()
    }
}

/// The scope that a refusal of a write to `namespace` found full, if that was its cause.
pub fn full_scope(ledger: &Ledger, namespace: ScopeId, refusal: &Error) -> Option<ScopeId> {
    let mut levels = ledger.lineage(namespace).into_iter().zip(LEVELS);
    levels.find(|(_, level)| *refusal.reason() == Reason::Full(level)).map(|(id, _)| id)
}

fn held(ledger: &Ledger, id: ScopeId) -> Amount {
    let scope = ledger.scopes.get(&id);
    scope.map(|it| Amount { keys: it.keys, bytes: it.bytes }).unwrap_or_default()
}

fn check(
    ledger: &Ledger,
    (id, level): (ScopeId, &'static str),
    used: Amount,
    more: Amount,
) -> Result<()> {
    let max_keys = ledger.max_keys(id).filter(|_| level == LEVELS[0]);
    let max_bytes = ledger.scopes.get(&id).and_then(|scope| scope.max_bytes);
    for (resource, limit, used, more) in
        [("keys", max_keys, used.keys, more.keys), ("bytes", max_bytes, used.bytes, more.bytes)]
    {
        if let Some(limit) = limit.filter(|limit| more > 0 && used.saturating_add(more) > *limit) {
            let message = format!(
                "the {level} may hold {limit} {resource}; it holds {used} and this adds {more}"
            );
            let error = Error::new(ErrorCode::QuotaExceeded, message).with("scope", level);
            let error = error.because(Reason::Full(level));
            return Err(error.with("resource", resource).with("limit", limit).with("used", used));
        }
    }
    Ok(())
}
