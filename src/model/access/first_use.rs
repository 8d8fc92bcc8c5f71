//! Namespaces that no manifest declares, and that the first write to them opens.
//!
//! A namespace's id follows from its store and its name. So a read needs no word of whether any
//! host has opened it: it asks the database for that id, and finds what is there or nothing.

use crate::model::{Access, Error, Grant, KeyRule, Result, ScopeId, Space, StoreRef, limits};
use crate::model::{secret::Vault, text::quoted};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use uuid::Uuid;

/// The namespace that holds the secrets of one of the platform's extensions.
pub const SECRETS: &str = "secrets";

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
    pub(in crate::model) fn space(&self, name: &str) -> Result<(Space, Grant)> {
        check_name(name)?;
        let space = Space {
            store: self.store,
            edition: self.edition,
            scope: namespace_id(self.store.scope, name),
            name: name.to_owned(),
            keys: KeyRule::Platform,
            schema: None,
            holds_files: false,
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
