//! Persistence on Postgres, Citus and SQLite. No type of a client library leaves this module.
//!
//! Each group below builds on those before it.

// Connections and the schema.
mod driver;
mod locked;

// The tables.
mod activity;
mod catalog;
mod history;
mod journal;
mod scopes;
mod tables;

// The write path, and what else changes or checks a tenant's rows.
mod masks;
mod mirror;
mod write;

// The queues that callers share, and the whole.
mod database;
mod databases;
mod files;
mod gets;
mod read;
mod upkeep;

pub use activity::Counts;
pub use catalog::{ImportPhase, ImportRow, InstallRow, InstallState, Previous, Tenant, TokenRow};
pub use database::Database;
pub use databases::{Databases, Home, MAIN, MOVING_MAX_AGE, Reachable, Subject, Unreachable};
pub use driver::{CALL_TIMEOUT, Connection, OPERATOR_TIMEOUT};
pub use files::{NewFile, READ_BYTES};
pub use history::{Past, Selection, Undoable};
pub use journal::provenance::PastAction;
pub use journal::{AuditFilter, AuditRow, OperatorAction, Place};
pub use locked::{Locked, random_id};
pub use masks::{MaskNote, MaskRequest, MaskRow};
pub use mirror::{Heads, Mirror, Pass, superseded};
pub use read::entries::{IndexQuery, Position};
pub use read::expiry::Under;
pub use read::platform_rows::{PlatformDatabase, PlatformRow, PlatformRows, RowGroup};
pub use read::records::ListQuery;
pub use scopes::Limits;
pub use tables::migrate::{Migrated, SchemaChange};
pub use upkeep::reindex::{KEYS_PER_PIECE, new_index};
pub use upkeep::schedule::Schedule;
pub use upkeep::secrets::{StoredValue, ValueTable};
pub use upkeep::verify::{Finding, Secrecy};
pub use write::Wanted;
