//! The WIT door for `indexes`, `totals` and `ranges`: reading a range of an index or a total, and removing one of keys.

use super::bindings::alga::storage::{indexes, ranges, totals};
use super::{Answer, item};
use crate::model::values::json::Raw;
use crate::storage::{KeyRange, QueryOptions, QueryPage, Removal, Storage, TotalsOptions};

impl indexes::Host for Storage {
    async fn query(
        &mut self,
        namespace: String,
        options: indexes::QueryOptions,
    ) -> Answer<indexes::QueryPage> {
        let options = QueryOptions {
            index: options.index,
            equals: options.equals,
            from: options.from,
            to: options.to,
            prefix: options.prefix,
            cursor: options.cursor,
            limit: options.limit.map(u64::from),
            reverse: options.reverse,
            include_values: options.include_values,
            include_metadata: options.include_metadata,
        };
        let QueryPage { records, next_cursor, masked } =
            Storage::query(self, &namespace, options).await?;
        let items = records.into_iter().map(item).collect();
        Ok(indexes::QueryPage { items, next_cursor, masked })
    }
}

impl totals::Host for Storage {
    async fn groups(
        &mut self,
        namespace: String,
        name: String,
        equals: Vec<String>,
        cursor: Option<String>,
        limit: Option<u32>,
    ) -> Answer<totals::GroupPage> {
        let options = TotalsOptions {
            name,
            equals: Some(equals.into_iter().map(Raw).collect()),
            cursor,
            limit: limit.map(u64::from),
        };
        let page = self.totals(&namespace, &options).await?;
        let texts = |all: Vec<Raw>| all.into_iter().map(|it| it.0).collect();
        let items = page.items.into_iter().map(|it| totals::Group {
            group: texts(it.group),
            count: it.count,
            sums: texts(it.sums),
        });
        Ok(totals::GroupPage { items: items.collect(), next_cursor: page.next_cursor })
    }
}

impl ranges::Host for Storage {
    async fn delete_range(
        &mut self,
        namespace: String,
        options: ranges::RangeOptions,
    ) -> Answer<ranges::Removal> {
        let ranges::RangeOptions { key_prefix, start_key, end_key, limit, skip_masked } = options;
        let (limit, skip_masked) = (limit.map(u64::from), Some(skip_masked));
        let range = KeyRange { key_prefix, start_key, end_key, limit, skip_masked };
        let Removal { deleted, more } = Storage::delete_range(self, &namespace, range).await?;
        Ok(ranges::Removal { deleted: deleted as u32, more })
    }
}
