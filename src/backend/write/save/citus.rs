//! On Citus, a save is one call of `alga.save`, which the coordinator hands whole to the worker.

use super::changes::{Changes, PARTS};
use crate::backend::driver::{Statement, columns};

/// The function takes the claim, and then an array for each column of each part but `tenant_id`.
pub fn statement(Changes { claim: mut params, parts, .. }: Changes<'_>) -> Statement<'_> {
    let mut arguments: Vec<_> = (1..=params.len()).map(|at| format!("${at}")).collect();
    for (part, rows) in PARTS.iter().zip(parts) {
        let mut lists = columns(rows).into_iter().skip(1);
        for _ in part.columns().skip(1) {
            arguments.push(lists.next().map_or("'{}'".into(), |list| {
                params.push(list);
                format!("${}", params.len())
            }));
        }
    }
    Statement::new(format!("SELECT alga.save({})", arguments.join(", ")), params)
}
