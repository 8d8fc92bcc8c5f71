//! On Postgres, one statement saves any number of tenants, with an array for each column.

use super::changes::{Changes, PARTS, Part, Verb};
use crate::backend::driver::{Statement, columns};
use std::sync::OnceLock;

/// A tenant that is locked is about to change, so it loses at once and holds up none of the others.
const CLAIM: &str = "
    WITH won AS (
        UPDATE alga.scopes it
        SET version = new.version, keys = new.keys, bytes = new.bytes, tombstones = new.tombstones
        FROM (SELECT unnest($1) AS tenant_id, unnest($2) AS loaded, unnest($3) AS version,
                     unnest($4) AS keys, unnest($5) AS bytes, unnest($6) AS tombstones) new,
             LATERAL (SELECT ctid FROM alga.scopes
                      WHERE tenant_id = new.tenant_id AND scope_id = 0 AND version = new.loaded
                      FOR UPDATE SKIP LOCKED) found
        WHERE it.ctid = found.ctid
        RETURNING it.tenant_id
    )";
const CLAIM_PARAMS: usize = 6;

pub fn statement(mut drafts: Vec<Changes<'_>>) -> Statement<'_> {
    // Postgres sets up each part of a statement even if it has no rows, so those are left out.
    static TEXTS: [OnceLock<String>; 1 << PARTS.len()] = [const { OnceLock::new() }; _];
    let mut params = columns(drafts.iter_mut().map(|it| std::mem::take(&mut it.claim)));
    let mut used = 0;
    for at in 0..PARTS.len() {
        let lists = columns(drafts.iter_mut().flat_map(|it| std::mem::take(&mut it.parts[at])));
        used |= usize::from(!lists.is_empty()) << at;
        params.extend(lists);
    }
    Statement::new(TEXTS[used].get_or_init(|| text(used)), params)
}

/// `used` has a bit for each of the parts.
fn text(used: usize) -> String {
    let (mut sql, mut numbers) = (String::from(CLAIM), CLAIM_PARAMS + 1..);
    for (at, part) in PARTS.iter().enumerate().filter(|(at, _)| used >> at & 1 == 1) {
        let lists =
            part.columns().zip(&mut numbers).map(|(it, at)| format!("unnest(${at}) AS {it}"));
        let rows = format!("(SELECT {}) new", lists.collect::<Vec<_>>().join(", "));
        sql += &format!(", part_{at} AS ({})", change(part, &rows));
    }
    sql + " SELECT tenant_id FROM won"
}

/// A row to update or delete is looked up by its key and then named by its place, `ctid`. That
/// leaves the planner no other way to it, whatever its statistics say.
fn change(part: &Part, rows: &str) -> String {
    let each = |columns: &[&str], between| {
        columns.iter().map(|it| format!("{it} = new.{it}")).collect::<Vec<_>>().join(between)
    };
    let (table, has_won) = (part.table, "new.tenant_id = ANY (ARRAY (SELECT tenant_id FROM won))");
    let found = format!(
        "{rows}, LATERAL (SELECT ctid FROM alga.{table} WHERE {} OFFSET 0) found \
         WHERE it.ctid = found.ctid AND {has_won}",
        each(part.key, " AND ")
    );
    match part.verb {
        Verb::Update => {
            format!("UPDATE alga.{table} it SET {} FROM {found}", each(part.rest, ", "))
        }
        Verb::Delete => format!("DELETE FROM alga.{table} it USING {found}"),
        Verb::Insert | Verb::Upsert => {
            let columns = part.columns().collect::<Vec<_>>().join(", ");
            format!(
                "INSERT INTO alga.{table} ({columns}) SELECT * FROM {rows} WHERE {has_won} {}",
                part.on_conflict()
            )
        }
    }
}
