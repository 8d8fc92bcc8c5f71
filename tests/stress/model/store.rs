//! The contract, restated as plainly as possible for one tenant. It shares no code with the host.

use super::{FILES, indexes::Index};
use crate::support::*;
use std::collections::{BTreeMap, BTreeSet};

/// The install's number, the namespace and the key.
pub type Place = (usize, String, String);

#[derive(Clone)]
pub struct Record {
    pub value: Value,
    pub metadata: Value,
    pub revision: u64,
    /// In the model's hours.
    pub expires: Option<i64>,
    /// For a file, which upload it came from, and its size.
    pub file: Option<(usize, usize)>,
}

/// A deleted or expired key. It is `held` if a mask preserves its content.
#[derive(Clone)]
pub struct Removed {
    revision: u64,
    held: bool,
}

/// What the host should hold for one tenant. Its clock counts hours, and moves only when told to.
#[derive(Clone, Default)]
pub struct Store {
    pub now: i64,
    pub records: BTreeMap<Place, Record>,
    pub removed: BTreeMap<Place, Removed>,
    pub masks: BTreeSet<Place>,
    /// By install and namespace.
    pub indexes: BTreeMap<(usize, String), Vec<Index>>,
    /// The `groupBy` of each namespace that has a total.
    pub totals: BTreeMap<(usize, String), &'static [&'static str]>,
    pub max_keys: usize,
    /// For each namespace, each install, and the tenant.
    pub max_bytes: [usize; 3],
    /// Each change: where, by which request unless it is an expiry, and what it replaced.
    pub history: Vec<(Place, Option<String>, Option<Record>)>,
    pub request: String,
}

/// A change as the feed should tell it: where, its type, and the revision.
pub type Change = (Place, &'static str, u64);

pub fn place(install: usize, fields: &Value) -> Place {
    (
        install,
        fields["namespace"].as_str().unwrap().to_owned(),
        fields["key"].as_str().unwrap().to_owned(),
    )
}

fn merge(target: &Value, patch: &Value) -> Value {
    let Some(edits) = patch.as_object() else { return patch.clone() };
    let mut result = target.as_object().cloned().unwrap_or_default();
    for (name, edit) in edits {
        let old = result.remove(name).unwrap_or_default();
        if !edit.is_null() {
            result.insert(name.clone(), merge(&old, edit));
        }
    }
    result.into()
}

impl Store {
    pub fn is_masked(&self, place: &Place) -> bool {
        self.masks.contains(place) && self.records.contains_key(place)
    }

    pub fn has_masks(&self, at: &Place) -> bool {
        self.masks.iter().any(|it| (it.0, &it.1) == (at.0, &at.1))
    }

    pub fn any_mask(&self) -> Option<Place> {
        self.masks.first().cloned()
    }

    pub fn set_mask(&mut self, place: Place, on: bool) {
        if on {
            self.masks.insert(place);
        } else {
            self.removed.entry(place.clone()).and_modify(|it| it.held = false);
            self.masks.remove(&place);
        }
    }

    pub fn advance(&mut self, hours: i64) -> Vec<Change> {
        self.now += hours;
        let due: Vec<_> = self
            .records
            .extract_if(.., |_, it| it.expires.is_some_and(|at| at <= self.now))
            .collect();
        let retire = |(place, record): (Place, Record)| {
            let revision = record.revision;
            self.history.push((place.clone(), None, Some(record)));
            self.removed
                .insert(place.clone(), Removed { revision, held: self.masks.contains(&place) });
            (place, "expire", revision)
        };
        due.into_iter().map(retire).collect()
    }

    /// The keys and bytes of a namespace (depth 2), an install (1) or the tenant (0).
    pub fn usage(&self, of: &Place, depth: usize) -> (usize, usize) {
        let within = self
            .records
            .iter()
            .filter(|(it, _)| (depth < 1 || it.0 == of.0) && (depth < 2 || it.1 == of.1));
        within.fold((0, 0), |(keys, bytes), (it, record)| {
            (
                keys + 1,
                bytes
                    + it.2.len()
                    + self.entry_bytes(it)
                    + record.file.map_or(0, |it| it.1)
                    + record.value.to_string().len()
                    + record.metadata.to_string().len(),
            )
        })
    }

    pub fn namespace_bytes(&self, name: &str) -> usize {
        self.max_bytes[0] * if name == FILES { 5 } else { 1 }
    }

    pub fn guard_holds(&self, place: &Place, guard: &Value) -> bool {
        guard.is_null() || *guard == self.records.get(place).map_or(0, |it| it.revision)
    }

    pub fn blocked_by_mask(&self, place: &Place, kind: &str) -> bool {
        self.is_masked(place)
            || (matches!(kind, "put" | "increment")
                && self.removed.get(place).is_some_and(|it| it.held))
    }

    /// Applies a transaction's mutations with no regard to quotas, leaving out those that fail. Gives
    /// the result, the changes, and each failure's key and code.
    pub fn after(&self, install: usize, mutations: &[Value]) -> (Self, Vec<Change>, Vec<Value>) {
        let apply = |losers: &[Place]| {
            let (mut after, mut changes, mut failures) = (self.clone(), Vec::new(), Vec::new());
            for it in mutations {
                let place = place(install, it);
                match if losers.contains(&place) {
                    Err("VALIDATION_FAILED")
                } else {
                    after.mutate(&place, it)
                } {
                    Ok(change) => changes.extend(change),
                    Err(code) => failures.push(json!([it["key"], code])),
                }
            }
            (after, changes, failures)
        };
        let (after, changes, _) = apply(&[]);
        let changed: Vec<Place> = changes.into_iter().map(|(place, ..)| place).collect();
        let loses = |at: &usize| self.loses_a_value(&after, &changed[*at], &changed[..*at]);
        apply(&(0..changed.len()).filter(loses).map(|at| changed[at].clone()).collect::<Vec<_>>())
    }

    /// Applies one mutation with no regard to quotas, or gives its error code.
    pub fn mutate(&mut self, place: &Place, it: &Value) -> Result<Option<Change>, &'static str> {
        let (kind, old) = (it["type"].as_str().unwrap(), self.records.get(place).cloned());
        if it["ttlSeconds"] == 1 {
            return Err("VALIDATION_FAILED");
        }
        if old.is_none() && (kind == "patch" || (kind == "delete" && !it["ifRevision"].is_null())) {
            return Err("NOT_FOUND");
        }
        if !self.guard_holds(place, &it["ifRevision"]) {
            return Err("REVISION_MISMATCH");
        }
        if place.1 == FILES && kind != "delete" && it["file"].is_null() {
            return Err("VALIDATION_FAILED");
        }
        let last = old
            .as_ref()
            .map(|it| it.revision)
            .or(self.removed.get(place).map(|it| it.revision))
            .unwrap_or(0);
        let replaced = (place.clone(), Some(self.request.clone()), old.clone());
        let kept = Record {
            revision: last + 1,
            ..old.unwrap_or(Record {
                value: 0.into(),
                metadata: json!({}),
                revision: 0,
                expires: None,
                file: None,
            })
        };
        let expires = it["ttlSeconds"].as_i64().map(|seconds| self.now + seconds / 3600);
        let new = match kind {
            "put" => Record {
                value: it["value"].clone(),
                metadata: it["metadata"].clone(),
                expires,
                file: serde_json::from_value(it["file"].clone()).unwrap(),
                ..kept
            },
            "increment" => {
                let sum = kept
                    .value
                    .as_i64()
                    .and_then(|count| count.checked_add(it["by"].as_i64().unwrap()));
                // The model's hours move expiries but not creation times, so every record is new.
                let expires = kept.expires.or(expires);
                Record { value: sum.ok_or("VALIDATION_FAILED")?.into(), expires, ..kept }
            }
            "patch" => Record { value: merge(&kept.value, &it["patch"]), ..kept },
            _ => {
                return Ok(self.records.remove(place).map(|_| {
                    self.history.push(replaced);
                    self.removed.insert(place.clone(), Removed { revision: last, held: false });
                    (place.clone(), "delete", last)
                }));
            }
        };
        self.history.push(replaced);
        self.removed.remove(place);
        self.records.insert(place.clone(), new);
        Ok(Some((place.clone(), "put", last + 1)))
    }

    /// The details of the narrowest quota around `place` that going from `self` to `after` breaks.
    pub fn broken_quota(&self, after: &Self, place: &Place) -> Option<Value> {
        let bytes = |depth| {
            (
                self.usage(place, depth).1,
                after.usage(place, depth).1,
                if depth == 2 { self.namespace_bytes(&place.1) } else { self.max_bytes[2 - depth] },
            )
        };
        let keys = (self.usage(place, 2).0, after.usage(place, 2).0, self.max_keys);
        let quotas = [
            ("namespace", "keys", keys),
            ("namespace", "bytes", bytes(2)),
            ("install", "bytes", bytes(1)),
            ("tenant", "bytes", bytes(0)),
        ];
        let (scope, resource, (used, _, limit)) =
            quotas.into_iter().find(|(.., (used, then, limit))| then > used && then > limit)?;
        Some(json!({"scope": scope, "resource": resource, "limit": limit, "used": used}))
    }
}
