//! How many namespaces an install may open on first use, and which ones a write needs opened.

use super::ledger::Ledger;
use crate::model::text::quoted;
use crate::model::{Error, ErrorCode, KeyRule, Reason, Result, Scope, ScopeId, Space, limits};
use std::collections::BTreeMap;

/// A write loads the rows of all its store's namespaces, so empty ones are closed past this many.
pub const KEPT_OPEN: usize = 128;
/// Leaves room for imports, and for the empty ones that cannot be closed.
const MOST_OPEN: usize = 256;

/// Refuses to open `names` beside the namespaces that a store has open, if that makes too many.
pub fn check_room(open: usize, names: &[&str]) -> Result<()> {
    let excess = names.get(MOST_OPEN.saturating_sub(open));
    excess.map_or(Ok(()), |name| Err(no_room(MOST_OPEN, "open", open, name)))
}

/// Refuses a write after which too many of a store's namespaces would hold records. `growth` has
/// the keys that each of its mutations adds.
pub(in crate::model) fn check_occupied<'a>(
    ledger: &Ledger,
    store: ScopeId,
    growth: impl Iterator<Item = (&'a Space, i64)>,
) -> Result<()> {
    let held = |id| ledger.scopes.get(&id).map_or(0, |scope| scope.keys);
    let mut after = BTreeMap::new();
    for (space, keys) in growth.filter(|(it, keys)| it.keys == KeyRule::Platform && *keys != 0) {
        after.entry(space.scope).or_insert((&space.name, held(space.scope))).1 += keys;
    }
    let emptied = after.iter().filter(|(id, (_, keys))| held(**id) > 0 && *keys == 0).count();
    let mut filled = after.iter().filter(|(id, (_, keys))| held(**id) == 0 && *keys > 0).peekable();
    if filled.peek().is_none() {
        return Ok(());
    }
    let used = occupied(ledger, store);
    match filled.nth((limits::NAMESPACES + emptied).saturating_sub(used)) {
        Some((_, (name, _))) => Err(no_room(limits::NAMESPACES, "with records", used, name)),
        None => Ok(()),
    }
}

/// The same for a namespace that has been given its first records already.
pub(in crate::model) fn check_filled(ledger: &Ledger, namespace: ScopeId) -> Result<()> {
    let Some(Scope { name: Some(name), parent: Some(store), .. }) = ledger.scopes.get(&namespace)
    else {
        return Ok(());
    };
    let others = occupied(ledger, *store).saturating_sub(1);
    if others < limits::NAMESPACES {
        return Ok(());
    }
    Err(no_room(limits::NAMESPACES, "with records", others, name))
}

fn occupied(ledger: &Ledger, store: ScopeId) -> usize {
    ledger.scopes.values().filter(|it| it.parent == Some(store) && it.keys > 0).count()
}

/// `which` says what kind of namespaces the limit is on.
fn no_room(limit: usize, which: &str, used: usize, name: &str) -> Error {
    let message = format!(
        "the install may have {limit} namespaces {which}; it has {used}, so {} cannot be written",
        quoted(name)
    );
    let error = Error::new(ErrorCode::QuotaExceeded, message).with("scope", "install");
    let error = error.because(Reason::Full("install"));
    error.with("resource", "namespaces").with("limit", limit).with("used", used)
}

/// The rows that the namespaces among `written` will have, of those that a ledger lacks.
pub(in crate::model) fn unopened<'a>(
    ledger: &Ledger,
    written: impl Iterator<Item = &'a Space>,
) -> BTreeMap<ScopeId, Scope> {
    let row = |space: &Space| {
        let (id, parent, name) = (space.scope, Some(space.store.scope), Some(space.name.clone()));
        (id, Scope { id, parent, name, ..Scope::default() })
    };
    written.filter(|space| !ledger.scopes.contains_key(&space.scope)).map(row).collect()
}

/// The answer to a write that only waits for its namespaces to be opened.
pub(in crate::model) fn refusal(unopened: BTreeMap<ScopeId, Scope>) -> Error {
    let names: Vec<String> = unopened.into_values().filter_map(|it| it.name).collect();
    Error::outdated().because(Reason::Unopened(names))
}
