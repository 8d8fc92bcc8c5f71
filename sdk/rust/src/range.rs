use crate::bindings::alga::storage::ranges;
use crate::{Namespace, Removal, Result};

/// At least one of `key_prefix`, `start_key` and `end_key` is needed.
#[derive(Debug, Clone, Default)]
pub struct RangeOptions {
    /// Every key begins with the empty text.
    pub key_prefix: Option<String>,
    /// Inclusive.
    pub start_key: Option<String>,
    /// Exclusive.
    pub end_key: Option<String>,
    /// The most records in one piece, from 1 to 1,000; 500 by default.
    pub limit: Option<u32>,
    /// Leave masked records in place instead of failing.
    pub skip_masked: bool,
}

impl<T> Namespace<'_, T> {
    /// Removes one piece of a range of keys, in one transaction.
    pub fn delete_range(self, options: &RangeOptions) -> Result<Removal> {
        let RangeOptions { key_prefix, start_key, end_key, limit, skip_masked } = options.clone();
        let raw = ranges::RangeOptions { key_prefix, start_key, end_key, limit, skip_masked };
        Ok(ranges::delete_range(self.name, &raw)?)
    }

    /// Removes a whole range, piece by piece, and says how many records that was. After an error,
    /// the earlier pieces stay removed.
    pub fn delete_all(self, options: &RangeOptions) -> Result<u64> {
        let mut deleted = 0;
        loop {
            let piece = self.delete_range(options)?;
            deleted += u64::from(piece.deleted);
            if !piece.more {
                return Ok(deleted);
            }
        }
    }
}
