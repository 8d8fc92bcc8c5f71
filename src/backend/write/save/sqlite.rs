//! On SQLite, a save is a statement for each kind of change, however many rows and tenants it has.
//! So the driver can send them to SQLite's thread together, and keep them compiled.

use super::changes::{Changes, PARTS};
use crate::backend::driver::{Statement, listed};
use std::mem::take;

const CLAIM: [&str; 6] = ["tenant_id", "loaded", "version", "keys", "bytes", "tombstones"];

pub fn statements(mut drafts: Vec<Changes<'_>>) -> Vec<Statement<'_>> {
    let claims = drafts.iter_mut().map(|it| take(&mut it.claim)).collect();
    let (rows, claims) = listed(false, CLAIM.into_iter(), claims);
    let claim = format!(
        "UPDATE alga.scopes AS it \
         SET version = new.version, keys = new.keys, bytes = new.bytes, tombstones = new.tombstones \
         FROM ({rows}) new WHERE it.tenant_id = new.tenant_id AND it.scope_id = 0 AND it.version = new.loaded \
         RETURNING tenant_id"
    );
    // A draft has won if its tenant now has the draft's new version.
    let has_won = format!(
        "new.tenant_id IN (SELECT s.tenant_id FROM ({}) claim CROSS JOIN alga.scopes s \
         WHERE s.tenant_id = claim.tenant_id AND s.scope_id = 0 AND s.version = claim.version)",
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
