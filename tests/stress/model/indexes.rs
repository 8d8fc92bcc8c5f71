//! Indexes, restated on the model's records: nothing is stored, and every answer is worked out anew.

use super::store::{Place, Record, Store};
use crate::support::*;
use std::collections::BTreeSet;

#[derive(Clone, Copy, PartialEq, serde::Serialize)]
pub struct Index {
    pub name: &'static str,
    pub fields: &'static [&'static str],
    pub unique: bool,
    pub each: Option<&'static str>,
}

/// A value whose derived order is that of an index.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scalar {
    Null,
    Bool(bool),
    Number(i64),
    Text(String),
}

impl Scalar {
    pub fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Null => Some(Self::Null),
            Value::Bool(it) => Some(Self::Bool(*it)),
            Value::Number(it) => it.as_i64().map(Self::Number),
            Value::String(it) => Some(Self::Text(it.clone())),
            _ => None,
        }
    }

    /// As the manual states it.
    fn size(&self) -> usize {
        match self {
            Self::Null | Self::Bool(_) | Self::Number(0) => 1,
            Self::Number(it) => {
                4 + it.unsigned_abs().to_string().trim_end_matches('0').len().div_ceil(2)
            }
            Self::Text(it) => 2 + it.len(),
        }
    }
}

impl Store {
    pub fn indexes_of(&self, place: &Place) -> &[Index] {
        self.indexes.get(&(place.0, place.1.clone())).map_or(&[], |it| it)
    }

    fn entries_of(&self, place: &Place, index: &Index) -> BTreeSet<Vec<Scalar>> {
        let Some(Record { value, .. }) = self.records.get(place) else { return BTreeSet::new() };
        let entry = |element: &Value| {
            let at = |field: &&str| {
                if index.each == Some(field) { Some(element) } else { value.pointer(field) }
            };
            index.fields.iter().map(|field| Scalar::of(at(field)?)).collect::<Option<_>>()
        };
        match index.each.map_or(Some(&Value::Null), |it| value.pointer(it)) {
            Some(Value::Array(elements)) => elements.iter().filter_map(entry).collect(),
            lone => lone.and_then(entry).into_iter().collect(),
        }
    }

    /// A record's group in the namespace's total, and what it adds there.
    pub fn addend(&self, place: &Place) -> Option<(Vec<Scalar>, i64)> {
        let (fields, value) =
            (self.totals.get(&(place.0, place.1.clone()))?, &self.records.get(place)?.value);
        let group =
            fields.iter().map(|it| Scalar::of(value.pointer(it)?)).collect::<Option<_>>()?;
        Some((group, value["a"]["b"].as_i64().or(value["size"].as_i64()).unwrap_or(0)))
    }

    pub fn entry_bytes(&self, place: &Place) -> usize {
        let entries = self.indexes_of(place).iter().flat_map(|index| self.entries_of(place, index));
        // The count, the sum that the record adds to, and the one that it does not.
        let of_total = self
            .addend(place)
            .map(|(group, sum)| [group, [1, sum, 0].map(Scalar::Number).into()].concat());
        entries
            .chain(of_total)
            .map(|entry| place.2.len() + entry.iter().map(Scalar::size).sum::<usize>())
            .sum()
    }

    /// One index of the namespace of `at`, in order.
    pub fn entries(&self, at: &Place, index: &Index) -> Vec<(Vec<Scalar>, Place)> {
        let places = self.records.keys().filter(|it| (it.0, &it.1) == (at.0, &at.1));
        let mut all: Vec<_> = places
            .flat_map(|it| self.entries_of(it, index).into_iter().map(|entry| (entry, it.clone())))
            .collect();
        all.sort();
        all
    }

    pub fn has_duplicates(&self, at: &Place) -> bool {
        let mut unique = self.indexes_of(at).iter().filter(|it| it.unique);
        unique.any(|index| self.entries(at, index).windows(2).any(|two| two[0].0 == two[1].0))
    }

    /// Whether, in going from `self` to `after`, a record takes unique values that another keeps or
    /// that one of the `earlier` has taken.
    pub fn loses_a_value(&self, after: &Self, place: &Place, earlier: &[Place]) -> bool {
        self.indexes_of(place).iter().filter(|it| it.unique).any(|index| {
            after.entries(place, index).iter().any(|(entry, other)| {
                let has = |store: &Self, place| store.entries_of(place, index).contains(entry);
                has(after, place)
                    && !has(self, place)
                    && (has(self, other) || earlier.contains(other))
            })
        })
    }
}
