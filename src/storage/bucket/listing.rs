//! Listing a bucket's keys, with cursors that are text or numbers.

use super::{Bucket, pace::Pace};
use crate::model::{Result, limits};
use crate::storage::ListOptions;
use std::collections::VecDeque;

/// Some hosts return every key at once, so their guests never follow a cursor. A page is therefore
/// longer than a namespace under the default quota.
const PAGE_KEYS: u64 = 10_000;
/// A numbered cursor has its count of keys in these low bits, and a serial number above them.
const COUNT_BITS: u32 = 40;
/// So that a numbered cursor stays below 2^53, and survives being a JavaScript number.
const SERIALS: u64 = 1 << 12;
const REMEMBERED_CURSORS: usize = 64;

/// Some keys in order, with a cursor if more follow.
pub struct KeyPage<Cursor> {
    pub keys: Vec<String>,
    pub cursor: Option<Cursor>,
}

impl Bucket {
    pub async fn list_keys(&self, cursor: Option<String>) -> Result<KeyPage<String>> {
        self.next_keys(&mut Pace::default(), cursor, PAGE_KEYS).await
    }

    /// Leaves masked records out: the caller has no way to ask for that, and could otherwise not
    /// list at all.
    async fn next_keys(
        &self,
        pace: &mut Pace,
        mut cursor: Option<String>,
        count: u64,
    ) -> Result<KeyPage<String>> {
        let mut keys = Vec::new();
        loop {
            let limit = Some(limits::PAGE_ITEMS.min(count - keys.len() as u64));
            let options =
                ListOptions { cursor, limit, skip_masked: true, ..ListOptions::default() };
            let (records, next) =
                pace.run(|| self.storage.list(&self.namespace, options.clone())).await?;
            keys.extend(records.into_iter().map(|record| record.key));
            cursor = next;
            if cursor.is_none() || keys.len() as u64 == count {
                return Ok(KeyPage { keys, cursor });
            }
        }
    }
}

/// Cursors for a caller who can hold only a number, which has no room for a key.
///
/// The number counts the keys that came before, which is enough to go on from in another instance.
/// The instance that made it also remembers the key, so there it holds while keys come and go.
#[derive(Default)]
pub struct NumberedCursors {
    /// The newest is first.
    recent: VecDeque<Remembered>,
    made: u64,
}

/// The real cursor behind a number that a caller was given.
struct Remembered {
    number: u64,
    namespace: String,
    cursor: String,
}

impl NumberedCursors {
    pub async fn list_keys(
        &mut self,
        bucket: &Bucket,
        number: Option<u64>,
    ) -> Result<KeyPage<u64>> {
        let is_asked =
            |it: &&Remembered| Some(it.number) == number && it.namespace == bucket.namespace;
        let mut cursor = self.recent.iter().find(is_asked).map(|it| it.cursor.clone());
        let (before, mut pace) = (number.unwrap_or(0) % (1 << COUNT_BITS), Pace::default());
        let mut to_skip = if cursor.is_some() { 0 } else { before };
        while to_skip > 0 {
            let skipped = bucket.next_keys(&mut pace, cursor, to_skip.min(PAGE_KEYS)).await?;
            if skipped.cursor.is_none() {
                return Ok(KeyPage { keys: Vec::new(), cursor: None });
            }
            to_skip -= skipped.keys.len() as u64;
            cursor = skipped.cursor;
        }
        let KeyPage { keys, cursor } = bucket.next_keys(&mut pace, cursor, PAGE_KEYS).await?;
        let cursor = cursor.map(|it| self.remember(bucket, before + keys.len() as u64, it));
        Ok(KeyPage { keys, cursor })
    }

    fn remember(&mut self, bucket: &Bucket, count: u64, cursor: String) -> u64 {
        // The serial number keeps apart two listings that have passed equally many keys.
        let number = ((self.made % SERIALS) << COUNT_BITS) | count;
        self.made += 1;
        self.recent.truncate(REMEMBERED_CURSORS - 1);
        self.recent.push_front(Remembered { number, namespace: bucket.namespace.clone(), cursor });
        number
    }
}
