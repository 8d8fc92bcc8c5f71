//! Drops the journal rows that a draft has pushed past their store's bound.
//!
//! Operators' rows stay for the audit. The feed never reads below a namespace's mark, so it has no gaps.

use super::WAS_CLAIMED;
use crate::backend::driver::{Statement, params};
use crate::backend::write::draft::Draft;

/// A row's position less its `exempt` is its number among those that count against the bound.
const ROWS: &str = "FROM alga.journal WHERE tenant_id = $1 AND scope_id = $2 AND position > $5 \
                    AND position <= $6 AND position - exempt <= $4 AND NOT by_operator";

pub fn statements(draft: &Draft) -> Vec<Statement<'static>> {
    let (tenant, version, mut statements) = (draft.tenant, draft.version(), Vec::new());
    for (old, store) in draft.changed_scopes().filter(|(old, new)| old.trimmed != new.trimmed) {
        let scope = format!("WHERE tenant_id = $1 AND scope_id = $2 AND {WAS_CLAIMED} $3)");
        // Marking the last row that existed keeps a quiet namespace's tokens valid.
        let last = format!("{ROWS} ORDER BY position DESC LIMIT 1");
        let mark = format!(
            "UPDATE alga.scopes SET trimmed_to = coalesce((SELECT position {last}), trimmed_to), \
             trimmed_stamp = coalesce((SELECT stamp {last}), trimmed_stamp) {scope}"
        );
        let delete = format!("DELETE {ROWS} AND {WAS_CLAIMED} $3)");
        let (after, through) = (old.trimmed, store.trimmed + store.exempt);
        let params_of = |scope| params![tenant, scope, version, store.trimmed, after, through];
        // The rows of closed namespaces are filed under the store.
        statements.push(Statement::new(delete.clone(), params_of(store.id)));
        for namespace in draft.ledger.scopes.values().filter(|it| it.parent == Some(store.id)) {
            let statement = |sql: &String| Statement::new(sql.clone(), params_of(namespace.id));
            statements.extend([&mark, &delete].map(statement));
        }
        let sql = format!("UPDATE alga.scopes SET trimmed_to = $4 {scope}");
        statements.push(Statement::new(sql, params![tenant, store.id, version, store.trimmed]));
    }
    statements
}
