//! What stops the building of an index. Keys are named, and values never.

use crate::model::index::{Entry, StoredIndex};
use crate::model::{Error, Space, text::quoted};
use serde_json::json;
use std::collections::BTreeMap;

const MOST_NAMED: usize = 10;
const ADVICE: &str = "change or delete those records, and upgrade again";

/// `shared` gives some entries, each with the keys that have it.
pub(crate) fn duplicates(
    space: &Space,
    indexes: &[StoredIndex],
    shared: &BTreeMap<Entry, Vec<String>>,
) -> Error {
    let (mut sentences, mut listed, namespace) = (Vec::new(), Vec::new(), &space.name);
    let name = |entry: &Entry| {
        indexes.iter().find(|it| it.id == entry.index).map_or("", |it| &it.declared.name)
    };
    for (entry, keys) in shared.iter().take(MOST_NAMED) {
        let index = name(entry);
        let shown = keys.iter().map(|key| quoted(key)).collect::<Vec<_>>().join(", ");
        sentences.push(format!("keys {shown} have the same values in the unique index {index:?}"));
        listed.push(json!({"namespace": namespace, "index": index, "keys": keys}));
    }
    let message =
        format!("in namespace {namespace:?}, {}; there may be more", sentences.join("; "));
    let error =
        Error::invalid("manifest", message).with("reason", "unique").with("conflicts", listed);
    error.with("index", shared.keys().next().map(name)).hint(ADVICE)
}

/// `records` gives some keys, each with why an index cannot hold its value.
pub(crate) fn unfit(space: &Space, records: &[(String, Error)]) -> Error {
    let (named, namespace) = (records.iter().take(MOST_NAMED), &space.name);
    let sentences: Vec<_> =
        named.clone().map(|(key, why)| format!("key {}: {why}", quoted(key))).collect();
    let listed = named.map(|(key, why)| json!({"namespace": namespace, "index": why.details()["index"], "keys": [key]}));
    let message =
        format!("in namespace {namespace:?}, {}; there may be more", sentences.join("; "));
    Error::invalid("manifest", message).with("conflicts", listed.collect::<Vec<_>>()).hint(ADVICE)
}

pub(crate) fn over_quota(refusal: Error) -> Error {
    refusal.at("the new indexes do not fit").hint("raise the quota, or use --force")
}

pub(crate) fn overtaken() -> Error {
    Error::invalid(
        "install",
        "another command changed the install's indexes while these were being built",
    )
    .hint("upgrade again once it has ended")
}
