//! Reading the groups of a total.

use super::queries::find_index;
use super::reads::{page_size, read_cursor};
use super::{Call, Kind, Storage, bookmark::Owner};
use crate::model::index::total::{bytes_in, group_key, group_of};
use crate::model::index::{EntryRange, Selection};
use crate::model::values::{json::Raw, whole};
use crate::model::{Error, Result, input::list, limits};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
pub struct TotalsOptions {
    /// The total's name in the manifest.
    pub name: String,
    /// Values for the leading fields of its `groupBy`.
    #[schema(value_type = Option<Vec<Value>>, max_items = 3)]
    #[serde(default, deserialize_with = "list::optional::<_, _, { limits::TOTAL_GROUPS }>")]
    pub equals: Option<Vec<Raw>>,
    #[schema(minimum = 1, maximum = 100)]
    #[serde(default, deserialize_with = "whole::optional")]
    pub limit: Option<u64>,
    /// The `nextCursor` of the previous page of the same call.
    pub cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Group {
    #[schema(value_type = Vec<Value>)]
    pub group: Vec<Raw>,
    pub count: u64,
    /// Exact, however many digits that takes.
    #[schema(value_type = Vec<f64>)]
    pub sums: Vec<Raw>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct TotalsPage {
    /// The groups that have any record, in the order of an index.
    pub items: Vec<Group>,
    /// Null on the last page.
    #[schema(required)]
    pub next_cursor: Option<String>,
    /// The namespace has masked records, which count for nothing.
    pub masked: bool,
}

fn read_group((key, tally): &(String, String)) -> Option<Group> {
    let mut numbers = serde_json::from_str::<Vec<Raw>>(tally).ok()?.into_iter();
    let count = numbers.next()?.0.parse().ok()?;
    Some(Group {
        group: group_of(key).into_iter().map(Raw).collect(),
        count,
        sums: numbers.collect(),
    })
}

impl Storage {
    pub(crate) async fn totals(
        &self,
        namespace: &str,
        options: &TotalsOptions,
    ) -> Result<TotalsPage> {
        let (name, field) = (&options.name, ("total", "name"));
        self.run_fenced(
            Call::new("totals", Kind::Read, &[namespace, name]),
            |mut permit| async move {
                if find_index(&*permit.read(namespace)?, field, name).is_err() {
                    // An upgrade may have added it since this host last looked.
                    self.install.invalidate();
                    permit = self.permit().await?;
                }
                let space = permit.read(namespace)?;
                let total = find_index(&space, field, name)?;
                let limit =
                    page_size(options.limit, limits::DEFAULT_PAGE_ITEMS, limits::PAGE_ITEMS)?;
                let equals = Vec::from_iter(options.equals.iter().flatten().map(|it| it.0.clone()));
                let EntryRange { from, until } =
                    Selection { equals: &equals, from: None, to: None, prefix: None }
                        .range(&total.declared)?;
                let mut keys = group_key(total.id, &from)..group_key(total.id, &until);
                let owner = Owner::new(&[b"totals", keys.start.as_bytes()]);
                if let Some(cursor) = &options.cursor {
                    keys.start = keys.start.max(group_key(
                        total.id,
                        &read_cursor(&owner, cursor, |it| Some(it.to_vec()))?,
                    ));
                }
                let (mut groups, masked) =
                    permit.database().totals(&space, &keys, limit + 1).await?;
                let next = groups.split_off(groups.len().min(limit as usize)).pop();
                let damaged = || {
                    Error::internal("the total is damaged").hint("run `alga-host verify --repair`")
                };
                let items =
                    groups.iter().map(read_group).collect::<Option<_>>().ok_or_else(damaged)?;
                Ok(TotalsPage {
                    items,
                    next_cursor: next.map(|(key, _)| owner.seal(&bytes_in(&key))),
                    masked,
                })
            },
        )
        .await
    }
}
