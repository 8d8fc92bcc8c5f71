//! Indexes, restated on the model's records: nothing is stored, and every answer is worked out anew.

use super::store::{Place, Store};
use crate::support::*;

#[derive(Clone, Copy, PartialEq, serde::Serialize)]
pub struct Index {
    pub name: &'static str,
    pub fields: &'static [&'static str],
    pub unique: bool,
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

    fn entry(&self, place: &Place, index: &Index) -> Option<Vec<Scalar>> {
        let value = &self.records.get(place)?.value;
        index.fields.iter().map(|field| Scalar::of(value.pointer(field)?)).collect()
    }

    pub fn entry_bytes(&self, place: &Place) -> usize {
        let entries = self.indexes_of(place).iter().filter_map(|index| self.entry(place, index));
        entries.map(|entry| place.2.len() + entry.iter().map(Scalar::size).sum::<usize>()).sum()
    }

    /// One index of the namespace of `at`, in order.
    pub fn entries(&self, at: &Place, index: &Index) -> Vec<(Vec<Scalar>, Place)> {
        let places = self.records.keys().filter(|it| (it.0, &it.1) == (at.0, &at.1));
        let mut all: Vec<_> =
            places.filter_map(|it| Some((self.entry(it, index)?, it.clone()))).collect();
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
                let has = |store: &Self, place| store.entry(place, index).as_ref() == Some(entry);
                has(after, place)
                    && !has(self, place)
                    && (has(self, other) || earlier.contains(other))
            })
        })
    }
}
