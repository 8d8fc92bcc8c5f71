//! Persistence on Postgres, Citus and SQLite. No type of a client library leaves this module.
//!
//! Each group below builds on those before it.

// Connections and the schema.
mod citus;
mod driver;
mod locked;
mod migrate;

// The tables.
mod catalog;
mod destinations;
mod edits;
mod entries;
mod expiry;
mod journal;
mod opening;
mod provenance;
mod records;
mod residence;
mod scopes;
mod tables;

// The write path, and what else changes or checks a tenant's rows.
mod cleanup;
mod masks;
mod mirror;
mod purge;
mod reindex;
mod schedule;
mod secrets;
mod unused_indexes;
mod verify;
mod verify_entries;
mod write;

// The platform's own table, in its own database.
mod platform_rows;

// The queues that callers share, and the whole.
mod database;
mod databases;
mod gets;

pub use catalog::{ImportPhase, ImportRow, InstallRow, InstallState, Tenant, TokenRow};
pub use database::Database;
pub use databases::{Databases, Home, MAIN, MOVING_MAX_AGE, Reachable, Subject, Unreachable};
pub use driver::{CALL_PATIENCE, Connection, OPERATOR_PATIENCE};
pub use entries::{IndexQuery, Position};
pub use expiry::Under;
pub use journal::{AuditFilter, AuditRow, OperatorAction, Place};
pub use locked::Locked;
pub use masks::{MaskNote, MaskRequest, MaskRow};
pub use migrate::{Migrated, SchemaChange};
pub use mirror::{Heads, Mirror, Pass, superseded};
pub use platform_rows::{PlatformDatabase, PlatformRow, PlatformRows, RowGroup};
pub use provenance::PastAction;
pub use records::ListQuery;
pub use reindex::{KEYS_PER_PIECE, new_index};
pub use schedule::Schedule;
pub use scopes::Limits;
pub use secrets::{StoredValue, ValueTable};
pub use verify::{Finding, Secrecy};
pub use write::Wanted;
