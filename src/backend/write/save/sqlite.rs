//! On SQLite a statement costs no round trip, so each row has its own.

use super::{
    WAS_CLAIMED,
    changes::{Changes, PARTS, Part},
};
use crate::backend::driver::Statement;
use std::sync::LazyLock;

const CLAIM: &str = "UPDATE alga.scopes SET version = $3, keys = $4, bytes = $5, tombstones = $6 \
                     WHERE tenant_id = $1 AND scope_id = 0 AND version = $2 RETURNING tenant_id";

pub fn statements(Changes { claim, version, parts }: Changes<'_>) -> Vec<Statement<'_>> {
    static TEXTS: LazyLock<[String; PARTS.len()]> = LazyLock::new(|| PARTS.each_ref().map(text));
    let mut statements = vec![Statement::new(CLAIM, claim)];
    for (sql, rows) in TEXTS.iter().zip(parts) {
        for mut row in rows {
            row.push(version.clone());
            statements.push(Statement::new(sql, row));
        }
    }
    statements
}

/// The statement for one row, whose parameters are its columns and then the new version.
fn text(part: &Part) -> String {
    part.for_one_row(1, &format!("{WAS_CLAIMED} ${})", part.columns().count() + 1))
}
