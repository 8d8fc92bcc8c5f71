use serde::Serialize;
use serde_json::Value;

use crate::bindings::alga::storage::totals;
use crate::error::decode;
use crate::{Namespace, Result};

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Group {
    /// Its values of the total's `groupBy`.
    pub group: Vec<Value>,
    pub count: u64,
    /// Exact decimal numbers, as text.
    pub sums: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct GroupPage {
    pub items: Vec<Group>,
    pub next_cursor: Option<String>,
}

#[derive(Debug, Clone, Default)]
pub struct TotalsOptions {
    /// Values for the leading fields of the total's `groupBy`.
    pub equals: Vec<Value>,
    pub cursor: Option<String>,
    pub limit: Option<u32>,
}

impl<T> Namespace<'_, T> {
    /// One page of the groups of a total that the manifest declares.
    pub fn totals(self, name: &str, options: &TotalsOptions) -> Result<GroupPage> {
        let equals = Vec::from_iter(options.equals.iter().map(Value::to_string));
        let page =
            totals::groups(self.name, name, &equals, options.cursor.as_deref(), options.limit)?;
        let read = |totals::Group { group, count, sums }| {
            let group = group.iter().map(|it| decode(name, it)).collect::<Result<_>>()?;
            Ok(Group { group, count, sums })
        };
        let items = page.items.into_iter().map(read).collect::<Result<_>>()?;
        Ok(GroupPage { items, next_cursor: page.next_cursor })
    }
}
