//! Declared indexes, and the entries that a record has in them.

mod encoding;
pub mod pointer;
mod selection;
#[cfg(test)]
mod tests;

pub use pointer::Pointer;
pub use selection::{EntryRange, Selection};

use super::{Error, Millis, Result, limits, text::quoted, values::names::check_slug};
use encoding::Unordered;
use pointer::Finder;
use serde::{Deserialize, Serialize};

/// Random, and new each time that an index is built.
pub type IndexId = i64;

/// An index as a manifest declares it. This is a stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a \"name\" and \"fields\"")]
pub struct Index {
    pub name: String,
    pub fields: Vec<Pointer>,
    #[serde(default)]
    pub unique: bool,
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
}

impl Entry {
    /// The bytes that count against quotas.
    pub fn size(&self, key: &str) -> i64 {
        (self.bytes.len() + key.len()) as i64
    }
}

/// Checks the indexes of one namespace. `field` is where they are declared.
pub fn check_declared(field: &str, indexes: &[Index]) -> Result<()> {
    limits::check_count(field, indexes.len(), limits::INDEXES)?;
    for (at, Index { name, fields, .. }) in indexes.iter().enumerate() {
        let [name_field, list] = ["name", "fields"].map(|it| format!("{field}[{at}].{it}"));
        check_slug(&name_field, name)?;
        if indexes[..at].iter().any(|earlier| earlier.name == *name) {
            return Err(Error::invalid(
                &name_field,
                format!("{name_field} {name:?} is declared twice"),
            ));
        }
        limits::check_count(&list, fields.len(), limits::INDEX_FIELDS)?;
        if fields.is_empty() {
            return Err(Error::invalid(&list, format!("{list} is empty")));
        }
    }
    Ok(())
}

/// A value's entries in these indexes. It is refused if one of them cannot hold it.
pub fn entries<'a>(
    indexes: impl IntoIterator<Item = &'a StoredIndex>,
    value: &'a str,
) -> Result<Vec<Entry>> {
    let mut finder = Finder::new(value);
    indexes.into_iter().filter_map(|index| index.entry(&mut finder).transpose()).collect()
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

    /// `None` if a field is absent, an array or an object.
    fn entry<'a>(&'a self, finder: &mut Finder<'a>) -> Result<Option<Entry>> {
        let (mut bytes, mut unfit) = (Vec::new(), None);
        for field in &self.declared.fields {
            match finder.find(field).map(|json| encoding::push_value(&mut bytes, json)) {
                None | Some(Err(Unordered::ArrayOrObject)) => return Ok(None),
                Some(Err(Unordered::Number)) => unfit = Some(field),
                Some(Ok(())) => {}
            }
        }
        let why = match (unfit, bytes.len()) {
            (Some(field), _) => {
                format!("has a number at {} that is beyond", quoted(&field.to_string()))
            }
            (None, ..=limits::ENTRY_BYTES) => return Ok(Some(Entry { index: self.id, bytes })),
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
        let name = &self.declared.name;
        Error::invalid("value", format!("value {why} index {name:?}")).with("index", name.as_str())
    }
}
