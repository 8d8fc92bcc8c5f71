//! Saves drafts, each only if its tenant's version is still the one that was loaded.
//!
//! [`changes`] says which rows a draft changes. Each dialect has its own fastest way to spell that.

mod changes;
mod citus;
mod postgres;
mod sqlite;
mod trim;

use super::draft::Draft;
use crate::backend::driver::{Dialect, Row, Statement, params};
use crate::model::Result;
use changes::Changes;
use uuid::Uuid;

/// A condition for a statement that follows the claim in its transaction, with the tenant as `$1`.
/// It lacks only the parameter that holds the new version, and a closing bracket.
const WAS_CLAIMED: &str =
    "EXISTS (SELECT 1 FROM alga.scopes WHERE tenant_id = $1 AND scope_id = 0 AND row_version =";

/// Statements that save drafts which have changes. They must run in one transaction. The drafts are
/// of different tenants.
pub fn statements<'a>(dialect: Dialect, drafts: &[&'a Draft]) -> Vec<Statement<'a>> {
    let changes = drafts.iter().map(|draft| Changes::of(draft));
    let mut statements = match dialect {
        Dialect::Postgres => vec![postgres::statement(changes.collect())],
        Dialect::Citus => changes.map(citus::statement).collect(),
        Dialect::Sqlite => sqlite::statements(changes.collect()),
    };
    statements.extend(drafts.iter().flat_map(|draft| trim::statements(draft)));
    statements
}

/// Whether saving a draft takes more statements than those that all drafts have.
pub fn trims_journal(draft: &Draft) -> bool {
    draft.changed_scopes().any(|(old, new)| old.trimmed != new.trimmed)
}

/// A query that stands in for the save of a draft without changes.
pub fn confirmation(draft: &Draft) -> Statement<'static> {
    let sql = "SELECT tenant_id FROM alga.scopes WHERE tenant_id = $1 AND scope_id = 0 AND row_version = $2";
    Statement::new(sql, params![draft.tenant, draft.loaded_version()])
}

/// The tenants that the results of [`statements`] or [`confirmation`] found unchanged.
pub fn winners(results: Vec<Vec<Row>>) -> Result<Vec<Uuid>> {
    let tenants = results.into_iter().flatten().map(|mut row| row.only::<Option<Uuid>>());
    let tenants = tenants.filter_map(Result::transpose).collect::<Result<_>>();
    tenants.map_err(crate::model::Error::in_doubt)
}
