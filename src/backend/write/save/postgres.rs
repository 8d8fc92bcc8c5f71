//! On Postgres, one statement saves any number of tenants, with an array for each column.
//! Arrays would add half to the cost of a lone write, so that has a parameter for each value instead.

use super::changes::Changes;
use crate::backend::driver::{Statement, columns, unnested};
use crate::backend::tables::edits::PARTS;
use parking_lot::Mutex;
use std::{collections::BTreeMap, iter::repeat_n, mem::take};

/// A tenant that is locked is about to change, so it loses at once and holds up none of the others.
const CLAIM: &str = "
    WITH won AS (
        UPDATE alga.scopes it
        SET row_version = new.version, keys = new.keys, bytes = new.bytes, tombstones = new.tombstones
        FROM (SELECT unnest($1) AS tenant_id, unnest($2) AS loaded, unnest($3) AS version,
                     unnest($4) AS keys, unnest($5) AS bytes, unnest($6) AS tombstones) new,
             LATERAL (SELECT ctid FROM alga.scopes
                      WHERE tenant_id = new.tenant_id AND scope_id = 0 AND row_version = new.loaded
                      FOR UPDATE SKIP LOCKED) found
        WHERE it.ctid = found.ctid
        RETURNING it.tenant_id
    )";
const CLAIM_ONE: &str = "
    WITH won AS (
        UPDATE alga.scopes SET row_version = $3, keys = $4, bytes = $5, tombstones = $6
        WHERE ctid = (SELECT ctid FROM alga.scopes WHERE tenant_id = $1 AND scope_id = 0 AND row_version = $2
                      FOR UPDATE SKIP LOCKED)
        RETURNING tenant_id
    )";
const HAS_WON: &str = "new.tenant_id = ANY (ARRAY (SELECT tenant_id FROM won))";
const CLAIM_PARAMS: usize = 6;
/// The most rows that a write of one key has in each part. It may change a store and a namespace, and a total.
/// A write that changes more entries goes as arrays, which keeps the shapes few.
const ROWS_OF_ONE_WRITE: RowCounts = [2, 3, 2, 1, 1, 1, 3, 3, 1];

/// A count for each of [`PARTS`].
type RowCounts = [usize; PARTS.len()];
/// Whether a statement is for a lone write, and how many rows or lists of rows it has in each part.
/// Postgres sets up a part even if it is empty, so each shape has its own text.
type Shape = (bool, RowCounts);

pub fn statement(mut drafts: Vec<Changes<'_>>) -> Statement<'_> {
    let counts = |draft: &Changes<'_>| draft.parts.each_ref().map(Vec::len);
    if let [draft] = &mut drafts[..]
        && counts(draft).into_iter().zip(ROWS_OF_ONE_WRITE).all(|(rows, most)| rows <= most)
    {
        let (sql, mut params) = (text((true, counts(draft))), take(&mut draft.claim));
        params.extend(take(&mut draft.parts).into_iter().flatten().flatten());
        return Statement::new(sql, params);
    }
    let mut params = columns(drafts.iter_mut().map(|it| take(&mut it.claim)));
    let has_rows = std::array::from_fn(|at| {
        let before = params.len();
        params.extend(columns(drafts.iter_mut().flat_map(|it| take(&mut it.parts[at]))));
        usize::from(params.len() > before)
    });
    Statement::new(text((false, has_rows)), params)
}

/// The shapes are bounded, and few of them occur, so each one's text is kept for good.
fn text(shape: Shape) -> &'static str {
    static TEXTS: Mutex<BTreeMap<Shape, &str>> = Mutex::new(BTreeMap::new());
    TEXTS.lock().entry(shape).or_insert_with(|| write_text(shape).leak())
}

fn write_text((is_lone, counts): Shape) -> String {
    let (mut sql, mut first) =
        (String::from(if is_lone { CLAIM_ONE } else { CLAIM }), CLAIM_PARAMS + 1);
    for part in PARTS.iter().zip(counts).flat_map(|(part, count)| repeat_n(part, count)) {
        let change = match is_lone {
            true => part.of_one_row(first, "EXISTS (SELECT 1 FROM won)"),
            false => part.of_rows(true, &unnested(part.columns(), first), HAS_WON),
        };
        sql += &format!(", from_{first} AS ({change})");
        first += part.columns().count();
    }
    sql + " SELECT tenant_id FROM won"
}
