use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::bindings::alga::storage::indexes;
use crate::namespace::item;
use crate::{Item, Namespace, Result};

/// Each value to compare with is null, a boolean, a number or a string, and they sort in that order.
#[derive(Debug, Clone, Default)]
pub struct QueryOptions {
    /// Values for the index's leading fields.
    pub equals: Vec<Value>,
    /// On the next field, inclusive, in either direction.
    pub from: Option<Value>,
    /// On the next field, exclusive, in either direction.
    pub to: Option<Value>,
    /// Only records whose next field is a string that begins with this.
    pub prefix: Option<String>,
    pub cursor: Option<String>,
    /// The size of a page, from 1 to 100; 25 by default.
    pub limit: Option<u32>,
    pub include_values: bool,
    pub include_metadata: bool,
    pub reverse: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct QueryPage<T> {
    pub items: Vec<Item<T>>,
    /// `None` on the last page.
    pub next_cursor: Option<String>,
    /// The namespace has masked records. They are left out, whether or not they would match.
    pub masked: bool,
}

/// An index that the manifest declares on a namespace.
pub struct Index<'a, T = Value> {
    namespace: Namespace<'a, T>,
    name: &'a str,
}

// Derived, these would ask the same of `T`.
impl<T> Copy for Index<'_, T> {}
impl<T> Clone for Index<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<'a, T: DeserializeOwned> Index<'a, T> {
    pub const fn new(namespace: Namespace<'a, T>, name: &'a str) -> Self {
        Self { namespace, name }
    }

    /// Reads one page, in the order of the index's fields and then of the keys.
    pub fn query(self, options: &QueryOptions) -> Result<QueryPage<T>> {
        let raw = indexes::QueryOptions {
            index: self.name.into(),
            equals: options.equals.iter().map(Value::to_string).collect(),
            from: options.from.as_ref().map(Value::to_string),
            to: options.to.as_ref().map(Value::to_string),
            prefix: options.prefix.clone(),
            cursor: options.cursor.clone(),
            limit: options.limit,
            include_values: options.include_values,
            include_metadata: options.include_metadata,
            reverse: options.reverse,
        };
        let page = indexes::query(self.namespace.name, &raw)?;
        let items = page.items.into_iter().map(item).collect::<Result<_>>()?;
        Ok(QueryPage { items, next_cursor: page.next_cursor, masked: page.masked })
    }

    /// Iterates over every match. It reads the first page now, and the others as it goes.
    pub fn scan(self, options: QueryOptions) -> Result<Matches<'a, T>> {
        let items = Vec::new().into_iter();
        let mut matches = Matches { index: self, next_page: None, items, masked: false };
        matches.read_page(options)?;
        Ok(matches)
    }
}

/// The iterator of [`Index::scan`]. It ends after an error.
pub struct Matches<'a, T> {
    index: Index<'a, T>,
    next_page: Option<QueryOptions>,
    items: std::vec::IntoIter<Item<T>>,
    masked: bool,
}

impl<T: DeserializeOwned> Matches<'_, T> {
    /// Whether any page so far has said that the namespace has masked records.
    pub fn masked(&self) -> bool {
        self.masked
    }

    fn read_page(&mut self, options: QueryOptions) -> Result<()> {
        let page = self.index.query(&options)?;
        self.items = page.items.into_iter();
        self.masked |= page.masked;
        self.next_page =
            page.next_cursor.map(|next| QueryOptions { cursor: Some(next), ..options });
        Ok(())
    }
}

impl<T: DeserializeOwned> Iterator for Matches<'_, T> {
    type Item = Result<Item<T>>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(item) = self.items.next() {
                return Some(Ok(item));
            }
            let options = self.next_page.take()?;
            if let Err(error) = self.read_page(options) {
                return Some(Err(error));
            }
        }
    }
}
