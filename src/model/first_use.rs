//! Namespaces that no manifest declares, and that the first write to them opens.
//!
//! A namespace's id follows from its store and its name. So a read needs no word of whether any
//! host has opened it: it asks the database for that id, and finds what is there or nothing.

use super::{
    Access, Error, ErrorCode, Grant, KeyRule, Reason, Result, Scope, ScopeId, Space, StoreRef,
    ledger::Ledger, limits, secret::Vault, text::quoted,
};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use uuid::Uuid;

/// The namespace that holds the secrets of one of the platform's extensions.
pub const SECRETS: &str = "secrets";
/// A write loads the rows of all its store's namespaces, so empty ones are closed past this many.
pub const KEPT_OPEN: usize = 128;
/// Leaves room for imports, and for the empty ones that cannot be closed.
const MOST_OPEN: usize = 256;

/// An install's right to any namespace that it names.
#[derive(Clone, Debug)]
pub struct FirstUse {
    pub store: StoreRef,
    pub edition: Uuid,
    /// The access that the operator has taken away, by namespace.
    pub withheld: BTreeMap<String, Access>,
    /// Those of the namespaces that are secret once they are opened.
    pub vaults: Vec<Vault>,
}

impl FirstUse {
    /// A namespace that may not be open yet, and the install's right to it.
    pub(super) fn space(&self, name: &str) -> Result<(Space, Grant)> {
        check_name(name)?;
        let space = Space {
            store: self.store,
            edition: self.edition,
            scope: namespace_id(self.store.scope, name),
            name: name.to_owned(),
            keys: KeyRule::Platform,
            schema: None,
            indexes: Vec::new(),
            version: 0,
            vault: self.vaults.iter().find(|vault| vault.namespace == name).cloned(),
            converting: None,
        };
        let withheld = self.withheld.get(name).copied().unwrap_or_default();
        Ok((space, Grant { withheld, ..Grant::FULL }))
    }
}

/// A namespace's id: a positive hash of its store's id and its name. All hosts must agree on it.
pub fn namespace_id(store: ScopeId, name: &str) -> ScopeId {
    let digest = Sha256::new().chain_update(store.to_be_bytes()).chain_update(name).finalize();
    let number = digest.iter().take(8).fold(0, |number, byte| (number << 8) | u64::from(*byte));
    ((number >> 1) as i64).max(1)
}

/// The platform's rule for a namespace's name. It takes all that a manifest can declare.
pub fn check_name(name: &str) -> Result<()> {
    let most = limits::FIRST_USE_NAMESPACE_CHARS;
    if !name.is_empty() && name.chars().nth(most).is_none() && !name.contains('\0') {
        return Ok(());
    }
    let name = quoted(name);
    let message = format!("namespace {name} must be 1 to {most} characters, without U+0000");
    Err(Error::invalid("namespace", message))
}

/// Refuses to open `names` beside the namespaces that a store has open, if that makes too many.
pub fn check_room(open: usize, names: &[&str]) -> Result<()> {
    let excess = names.get(MOST_OPEN.saturating_sub(open));
    excess.map_or(Ok(()), |name| Err(no_room(MOST_OPEN, "open", open, name)))
}

/// Refuses a write after which too many of a store's namespaces would hold records. `growth` has
/// the keys that each of its mutations adds.
pub(super) fn check_occupied<'a>(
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
pub(super) fn check_filled(ledger: &Ledger, namespace: ScopeId) -> Result<()> {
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
pub(super) fn unopened<'a>(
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
pub(super) fn refusal(unopened: BTreeMap<ScopeId, Scope>) -> Error {
    let names: Vec<String> = unopened.into_values().filter_map(|it| it.name).collect();
    Error::outdated().because(Reason::Unopened(names))
}
