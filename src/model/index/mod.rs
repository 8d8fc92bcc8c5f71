//! Declared indexes, and the entries that a record has in them.

mod encoding;
pub mod pointer;
mod selection;
#[cfg(test)]
mod tests;
pub mod total;

pub use pointer::Pointer;
pub use selection::{EntryRange, Selection};

use super::{Error, Millis, Result, file, limits, text::quoted, values::names::check_slug};
use encoding::Unordered;
use pointer::Finder;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};
use std::collections::{BTreeMap, BTreeSet};

/// Random, and new each time that an index is built.
pub type IndexId = i64;

/// An index as a manifest declares it, or a total, which is kept as one. This is a stored format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a \"name\" and \"fields\"")]
pub struct Index {
    pub name: String,
    pub fields: Vec<Pointer>,
    #[serde(default)]
    pub unique: bool,
    /// The field that is an array, each of whose elements has an entry.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub each: Option<Pointer>,
    /// Set for a total, whose `fields` make its groups.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sums: Option<Vec<Pointer>>,
}

impl Index {
    pub fn is_total(&self) -> bool {
        self.sums.is_some()
    }

    /// What messages call it.
    pub fn kind(&self) -> &'static str {
        if self.is_total() { "total" } else { "index" }
    }
}

/// An index that has entries in the database, as its namespace lists it. This is a stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredIndex {
    pub id: IndexId,
    pub state: IndexState,
    pub declared: Index,
}

/// Where an index is in its life. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum IndexState {
    /// An upgrade is filling it. Nobody else reads or writes it.
    Building { since: Millis },
    /// Queries read it, and each write keeps it true.
    Ready,
    /// It was ready once, and is being erased.
    Dropped,
    /// It was never ready, and is being erased.
    Abandoned,
}

impl IndexState {
    /// Whether the entries' bytes are part of the namespace's usage.
    pub fn is_counted(self) -> bool {
        matches!(self, Self::Ready | Self::Dropped)
    }
}

/// Where a record stands in one index: the values of the index's fields, encoded.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub index: IndexId,
    pub bytes: Vec<u8>,
    /// Tells a record's entries in one index apart: a hash of the bytes if it can have several, or else 0.
    pub element: i64,
}

impl Entry {
    /// The bytes that count against quotas.
    pub fn size(&self, key: &str) -> i64 {
        (self.bytes.len() + key.len()) as i64
    }
}

/// Checks the indexes and the totals of one namespace. `place` begins the names of those two lists.
pub fn check_declared(place: &str, all: &[Index]) -> Result<()> {
    let (totals, indexes): (Vec<_>, Vec<_>) = all.iter().partition(|it| it.is_total());
    for (list, name, most) in
        [(indexes, "indexes", limits::INDEXES), (totals, "totals", limits::TOTALS)]
    {
        limits::check_count(&format!("{place}{name}"), list.len(), most)?;
        for (at, index) in list.iter().enumerate() {
            let field = |part: &str| format!("{place}{name}[{at}].{part}");
            let refuse = |part, why: &str| {
                Err(Error::invalid(&field(part), format!("{} {why}", field(part))))
            };
            check_slug(&field("name"), &index.name)?;
            if list[..at].iter().any(|earlier| earlier.name == index.name) {
                return refuse("name", &format!("{:?} is declared twice", index.name));
            }
            match &index.sums {
                Some(_) if index.unique || index.each.is_some() => {
                    return refuse("name", "is of a total and of an index");
                }
                Some(sums) => {
                    limits::check_count(
                        &field("groupBy"),
                        index.fields.len(),
                        limits::TOTAL_GROUPS,
                    )?;
                    limits::check_count(&field("sum"), sums.len(), limits::TOTAL_SUMS)?;
                }
                None if index.fields.is_empty() => return refuse("fields", "is empty"),
                None => {
                    limits::check_count(&field("fields"), index.fields.len(), limits::INDEX_FIELDS)?
                }
            }
            if index.each.as_ref().is_some_and(|it| !index.fields.contains(it)) {
                return refuse("each", "must be one of the index's fields");
            }
        }
    }
    Ok(())
}

/// A value's entries in these indexes. It is refused if one of them cannot hold it.
pub fn entries<'a>(
    indexes: impl IntoIterator<Item = &'a StoredIndex>,
    value: &'a str,
) -> Result<Vec<Entry>> {
    let (mut finder, mut entries) = (Finder::new(file::json_of(value)), Vec::new());
    for index in indexes {
        entries.extend(index.entries(&mut finder)?);
    }
    Ok(entries)
}

impl StoredIndex {
    pub fn is_ready(&self) -> bool {
        self.state == IndexState::Ready
    }

    /// The same index, to be erased.
    pub fn retired(&self) -> Self {
        let state =
            if self.state.is_counted() { IndexState::Dropped } else { IndexState::Abandoned };
        Self { state, ..self.clone() }
    }

    fn entries<'a>(&'a self, finder: &mut Finder<'a>) -> Result<BTreeSet<Entry>> {
        let Some(each) = &self.declared.each else {
            return Ok(self.entry(finder, None)?.into_iter().collect());
        };
        let Some(json) = finder.find(each) else { return Ok(BTreeSet::new()) };
        // A lone value counts as an array of one.
        let elements = serde_json::from_str::<Vec<&RawValue>>(json);
        let elements =
            elements.map_or(vec![json], |all| all.into_iter().map(RawValue::get).collect());
        let mut entries = BTreeSet::new();
        // Each entry costs as much as the other fields, so there must be few tries.
        let by_order = elements.into_iter().filter_map(|json| {
            let mut bytes = Vec::new();
            (encoding::push_value(&mut bytes, json) != Err(Unordered::ArrayOrObject))
                .then_some((bytes, json))
        });
        for element in BTreeMap::from_iter(by_order).into_values() {
            let Some(entry) = self.entry(finder, Some(element))? else { break };
            entries.insert(entry);
            if entries.len() > limits::INDEX_ELEMENTS {
                let (most, each) = (limits::INDEX_ELEMENTS, quoted(&each.to_string()));
                return Err(
                    self.refusal(&format!("has more than {most} distinct elements at {each} for"))
                );
            }
        }
        Ok(entries)
    }

    /// `None` if a field is absent, an array or an object. `element` stands for the field `each`.
    fn entry<'a>(
        &'a self,
        finder: &mut Finder<'a>,
        element: Option<&'a str>,
    ) -> Result<Option<Entry>> {
        let (mut bytes, mut unfit) = (Vec::new(), None);
        for field in &self.declared.fields {
            let json = if self.declared.each.as_ref() == Some(field) {
                element
            } else {
                finder.find(field)
            };
            match json.map(|json| encoding::push_value(&mut bytes, json)) {
                None | Some(Err(Unordered::ArrayOrObject)) => return Ok(None),
                Some(Err(Unordered::Number)) => unfit = Some(field),
                Some(Ok(())) => {}
            }
        }
        if let Some(sums) = &self.declared.sums {
            total::push_addends(&mut bytes, sums, finder).map_err(|why| self.refusal(&why))?;
        }
        let hash = |bytes: &[u8]| {
            Sha256::digest(bytes).first_chunk().map_or(0, |it| i64::from_be_bytes(*it))
        };
        let element = element.map_or(0, |_| hash(&bytes));
        let why = match (unfit, bytes.len()) {
            (Some(field), _) => {
                format!("has a number at {} that is beyond", quoted(&field.to_string()))
            }
            (None, ..=limits::ENTRY_BYTES) => {
                return Ok(Some(Entry { index: self.id, bytes, element }));
            }
            (None, _) => format!("has fields of more than {} bytes for", limits::ENTRY_BYTES),
        };
        Err(self.refusal(&why))
    }

    /// The refusal of a value that another record has in this unique index. It does not name that
    /// record, which the caller may have no right to know of.
    pub fn taken(&self) -> Error {
        self.refusal("has the same fields as another record in the unique").with("reason", "unique")
    }

    fn refusal(&self, why: &str) -> Error {
        let (kind, name) = (self.declared.kind(), &self.declared.name);
        Error::invalid("value", format!("value {why} {kind} {name:?}")).with(kind, name.as_str())
    }
}
