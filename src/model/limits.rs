//! The limits of the storage contract, and the default quotas.

use super::{Error, Result};
use std::ops::RangeInclusive;

pub const KIB: usize = 1024;
pub const MIB: usize = 1024 * KIB;
pub const DAY_MS: i64 = 86_400_000;

pub const NAMESPACE_CHARS: usize = 64;
/// For an install that declares no namespaces.
pub const FIRST_USE_NAMESPACE_CHARS: usize = 128;
pub const NAMESPACES: usize = 32;
pub const KEY_CHARS: usize = 128;
/// Some doors take longer keys than the contract does.
pub const STORED_KEY_CHARS: usize = 256;
pub const VALUE_BYTES: usize = 64 * KIB;
/// A value that is any bytes. In base64, this many still fit in [`VALUE_BYTES`].
pub const RAW_VALUE_BYTES: usize = 48_000;
/// A larger one of those is stored as a file.
pub const LARGE_VALUE_BYTES: usize = 16 * MIB;
pub const FILE_BYTES: u64 = 100 * MIB as u64;
pub const CONTENT_TYPE_BYTES: usize = 256;
/// What a guest writes to a file in one call, and the uploads that it may have open.
pub const FILE_WRITE_BYTES: usize = 8 * MIB;
pub const OPEN_UPLOADS: usize = 16;
pub const METADATA_BYTES: usize = 4 * KIB;
pub const JSON_DEPTH: usize = 64;
pub const TTL_SECONDS: RangeInclusive<u64> = 60..=30 * 86_400;

pub const PAGE_ITEMS: u64 = 100;
pub const DEFAULT_PAGE_ITEMS: u64 = 25;
pub const FEED_ITEMS: u64 = 1000;
pub const DEFAULT_FEED_ITEMS: u64 = 100;
pub const GET_MANY_KEYS: usize = 100;
pub const BULK_ITEMS: usize = 20;
pub const BULK_BYTES: usize = 512 * KIB;
pub const COMMIT_ITEMS: usize = 100;
pub const COMMIT_BYTES: usize = MIB;
pub const REMOVAL_ITEMS: u64 = 1000;
pub const DEFAULT_REMOVAL_ITEMS: u64 = 500;

/// In one namespace.
pub const INDEXES: usize = 8;
pub const INDEX_FIELDS: usize = 4;
/// The distinct elements of an indexed array.
pub const INDEX_ELEMENTS: usize = 64;
/// In one namespace, and then the pointers of each.
pub const TOTALS: usize = 8;
pub const TOTAL_GROUPS: usize = 3;
pub const TOTAL_SUMS: usize = 4;
/// What is added to a sum has at most so many digits on either side of the point.
pub const SUM_DIGITS: usize = 38;
pub const POINTER_BYTES: usize = 256;
pub const POINTER_DEPTH: usize = 16;
/// An entry's fields once they are encoded, without its record's key.
pub const ENTRY_BYTES: usize = KIB;

/// In one manifest, and as many schedules.
pub const QUEUES: usize = 16;
pub const QUEUE_CONCURRENCY: u32 = 64;
pub const JOB_ATTEMPTS: u32 = 100;
pub const JOB_SECONDS: u32 = 900;
pub const JOB_DELAY_MS: i64 = 30 * DAY_MS;
pub const CRON_BYTES: usize = 256;
pub const PUBLIC_ROUTES: usize = 32;

pub const HISTORY_DAYS: i64 = 30;
/// What a change takes in history besides the record that it replaced.
pub const HISTORY_ROW_BYTES: i64 = 128;

pub const NOTE_BYTES: usize = 16 * KIB;
pub const MANIFEST_BYTES: usize = MIB;
/// One schema together with the files that it refers to.
pub const SCHEMA_BYTES: usize = MIB;
pub const COMPONENT_BYTES: usize = 128 * MIB;

/// The origins that one manifest may ask for.
pub const ASKED_ORIGINS: usize = 100;
/// The origins that operators may have granted to or revoked from one install.
pub const DECIDED_ORIGINS: usize = 500;

/// A bundle as it arrives. The platform has the same limit.
pub const BUNDLE_BYTES: usize = 200 * MIB;
pub const BUNDLE_UNPACKED_BYTES: usize = 512 * MIB;
/// Files and folders.
pub const BUNDLE_ENTRIES: usize = 10_000;
pub const BUNDLE_NAME_BYTES: usize = KIB;
/// One entry's headers, with its long name and its pax records.
pub const BUNDLE_HEADER_BYTES: usize = 64 * KIB;
/// What a decoder must keep in memory. The `zstd` command refuses more too.
pub const BUNDLE_WINDOW_BYTES: usize = 128 * MIB;

pub const DEFAULT_NAMESPACE_KEYS: i64 = 5120;
pub const DEFAULT_JOB_RECORDS: i64 = 100_000;
pub const DEFAULT_INSTALL_BYTES: i64 = 256 << 20;
pub const DEFAULT_HISTORY_BYTES: i64 = 256 << 20;
pub const DEFAULT_TENANT_BYTES: i64 = 1 << 30;
pub const DEFAULT_JOURNAL_ROWS: i64 = 100_000;

/// After this long, a removed key's revision is remembered under a hash of the key.
pub const KEEP_REMOVED_KEY_MS: i64 = DAY_MS;
/// The most removed keys whose revisions one install remembers under their text, and under a hash.
pub const REMEMBERED_KEYS: i64 = 100_000;
pub const HASHED_KEYS: i64 = 1_000_000;
pub const KEEP_UNINSTALLED_MS: i64 = 30 * DAY_MS;
pub const KEEP_FAILED_JOBS_MS: i64 = 30 * DAY_MS;
pub const KEEP_MUTATIONS_MS: i64 = 30 * DAY_MS;
/// Longer than a yearly audit cycle.
pub const KEEP_OPERATOR_ACTIONS_MS: i64 = 400 * DAY_MS;

pub fn check_count(field: &str, count: usize, most: usize) -> Result<()> {
    if count <= most {
        return Ok(());
    }
    Err(Error::invalid(field, format!("{field} has {count}; the most is {most}")))
}

/// The refusal of a range whose lower bound is past its upper one.
pub fn backwards(lower: &str, upper: &str) -> Error {
    let message = format!(
        "{lower} is past {upper}; a range runs from {lower} up to but not including {upper}, \
         and reverse changes only the order of the results"
    );
    Error::invalid(lower, message)
}
