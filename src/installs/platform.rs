//! What a manifest in the platform's form asks for: its capabilities are an array of names.

use super::definition::{Declared, Definition};
use crate::model::{Access, Capabilities, Capability, access::first_use::SECRETS, text::quoted};
use uuid::Uuid;

/// Where the platform's runner looks for the component of a manifest that names none.
pub const DEFAULT_ENTRY: &str = "dist/main.wasm";
const MAX_WARNINGS: usize = 20;

/// The definition that the named capabilities stand for, and the warnings about them.
pub fn define(names: &[String]) -> (Definition, Vec<String>) {
    let capabilities: Capabilities = names.iter().filter_map(|it| Capability::parse(it)).collect();
    let has = |capability| capabilities.contains(&capability);
    let mut definition = Definition::default();
    if has(Capability::Storage) || has(Capability::Secrets) {
        definition.secrets.insert(SECRETS.to_owned(), Uuid::nil());
    }
    if has(Capability::Secrets) && !has(Capability::Storage) {
        // Write access is for those who provide the secrets; `alga:extension` gives the guest none.
        let declared = Declared {
            access: Access::ALL,
            schema: None,
            indexes: Vec::new(),
            history_days: None,
            files: false,
        };
        definition.namespaces.insert(SECRETS.to_owned(), declared);
    }

    let unknown = names.iter().filter(|name| Capability::parse(name).is_none()).map(|name| {
        let known = Capability::ALL.map(Capability::name).join(", ");
        format!("capability {} is unknown and grants nothing; an array takes {known}", quoted(name))
    });
    let forwarded = capabilities.iter().filter_map(|capability| {
        let (name, interface) = (capability.name(), capability.forwarded_interface()?);
        Some(format!(
            "capability {name:?} needs the platform's server; a host that lacks its address \
             refuses every call of alga:extension/{interface}"
        ))
    });
    let warnings = forwarded.chain(unknown).take(MAX_WARNINGS).collect();
    (Definition { capabilities: Some(capabilities), ..definition }, warnings)
}

/// The file that an entry names. What follows a `#` names an export, which the world fixes anyway.
pub fn entry_file(entry: &str) -> &str {
    entry.split_once('#').map_or(entry, |(file, _export)| file)
}
