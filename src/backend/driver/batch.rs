//! What one round trip carries.

use super::value::Statement;
use std::time::Duration;

/// On Citus, how long a shared save waits for a connection, and for a tenant that is locked.
pub const SHARED_WAIT: Duration = Duration::from_millis(20);

/// How a transaction begins.
#[derive(Clone, Copy)]
pub enum Begin {
    /// Read-only, and seeing one instant.
    Snapshot,
    /// On SQLite this locks the whole file.
    Writing,
}

/// Statements that go to the database together, in one round trip.
pub struct Batch<'a> {
    pub statements: &'a [Statement<'a>],
    /// Set if the batch begins a transaction.
    pub begin: Option<Begin>,
    /// Whether the batch runs in a transaction, be it one that it begins or one begun earlier.
    pub in_transaction: bool,
    /// Whether the batch ends with the transaction's commit.
    pub commit: bool,
    /// Whether it changes nothing, and so may be sent twice.
    pub only_reads: bool,
    /// Whether it is a save that tenants share, and so waits for no lock beyond [`SHARED_WAIT`].
    pub is_shared: bool,
    /// How long the sender will wait for the answer.
    pub timeout: Duration,
}

/// How long the database may wait for a lock. It gives up before the sender does, so the sender
/// knows that nothing was written.
pub fn lock_wait(timeout: Duration) -> Duration {
    timeout.saturating_sub(Duration::from_secs(1))
}
