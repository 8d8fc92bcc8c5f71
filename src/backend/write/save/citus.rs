//! On Citus, a save is one call of a function, which runs whole on the tenant's worker.

use super::changes::Changes;
use crate::backend::driver::{Statement, columns};
use crate::backend::tables::{edits::PARTS, save_function::SAVE};
use std::fmt::Write;

pub fn statement(Changes { claim: mut params, parts }: Changes<'_>) -> Statement<'_> {
    let mut sql = format!("SELECT {SAVE}($1, $2, $3, $4, $5, $6");
    for (part, rows) in PARTS.iter().zip(parts) {
        if rows.is_empty() {
            sql.extend(part.columns().skip(1).map(|_| ", NULL"));
        }
        for list in columns(rows).into_iter().skip(1) {
            params.push(list);
            let _ = write!(sql, ", ${}", params.len());
        }
    }
    Statement::new(sql + ")", params)
}
