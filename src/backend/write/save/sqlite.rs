//! On SQLite, a save is a few statements that go to the connection's thread together, and stay
//! compiled: one for each row of a lone write, or else one for each kind of change.

use super::WAS_CLAIMED;
use super::changes::Changes;
use crate::backend::driver::{Statement, listed};
use crate::backend::tables::edits::PARTS;
use std::{mem::take, sync::LazyLock};

const CLAIM: [&str; 6] = ["tenant_id", "loaded", "version", "keys", "bytes", "tombstones"];

/// A lone write has no more rows in any part. Plain statements save it much sooner than JSON does.
const FEW_ROWS: usize = 3;

pub fn statements(mut drafts: Vec<Changes<'_>>) -> Vec<Statement<'_>> {
    if drafts.len() == 1 && drafts[0].parts.iter().all(|rows| rows.len() <= FEW_ROWS) {
        return row_by_row(drafts.remove(0));
    }
    let claims = drafts.iter_mut().map(|it| take(&mut it.claim)).collect();
    let (rows, claims) = listed(false, CLAIM.into_iter(), claims);
    let claim = format!(
        "UPDATE alga.scopes AS it \
         SET row_version = new.version, keys = new.keys, bytes = new.bytes, tombstones = new.tombstones \
         FROM ({rows}) new WHERE it.tenant_id = new.tenant_id AND it.scope_id = 0 AND it.row_version = new.loaded \
         RETURNING tenant_id"
    );
    // A draft has won if its tenant now has the draft's new version.
    let has_won = format!(
        "new.tenant_id IN (SELECT s.tenant_id FROM ({}) claim CROSS JOIN alga.scopes s \
         WHERE s.tenant_id = claim.tenant_id AND s.scope_id = 0 AND s.row_version = claim.version)",
        rows.replace("$1", "$2")
    );
    let mut statements = vec![Statement::new(claim, claims.clone())];
    for (at, part) in PARTS.iter().enumerate() {
        let rows = Vec::from_iter(drafts.iter_mut().flat_map(|it| take(&mut it.parts[at])));
        if !rows.is_empty() {
            let (rows, mut params) = listed(false, part.columns(), rows);
            params.extend_from_slice(&claims);
            statements.push(Statement::new(part.of_rows(false, &rows, &has_won), params));
        }
    }
    statements
}

fn row_by_row(Changes { claim, parts }: Changes<'_>) -> Vec<Statement<'_>> {
    static TEXTS: LazyLock<[String; PARTS.len()]> = LazyLock::new(|| {
        PARTS.map(|it| it.of_one_row(1, &format!("{WAS_CLAIMED} ${})", it.columns().count() + 1)))
    });
    let sql = "UPDATE alga.scopes SET row_version = $3, keys = $4, bytes = $5, tombstones = $6 \
               WHERE tenant_id = $1 AND scope_id = 0 AND row_version = $2 RETURNING tenant_id";
    let (version, mut statements) = (claim[2].clone(), vec![Statement::new(sql, claim)]);
    for (sql, rows) in TEXTS.iter().zip(parts) {
        for mut row in rows {
            row.push(version.clone());
            statements.push(Statement::new(sql, row));
        }
    }
    statements
}
