//! The WIT door for `indexes` and `ranges`: reading a range of an index, and removing one of keys.

use super::bindings::alga::storage::{indexes, ranges};
use super::{Answer, item};
use crate::storage::{KeyRange, QueryOptions, QueryPage, Removal, Storage};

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
