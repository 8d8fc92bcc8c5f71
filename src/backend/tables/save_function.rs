//! The SQL function that saves a tenant's changed rows on Citus, if its version is still the one
//! that was loaded. It decides nothing else, and is written from [`PARTS`] by each migration.
//!
//! Every statement in it is on one table and names the tenant as a plain value. Citus routes only
//! those without planning them in full, and can cache only those.

use super::Kind;
use super::edits::{Edit, PARTS, Verb};
use crate::backend::driver::CACHES_PLANS;

/// Its arguments are the tenant, its version as loaded, and its new version, keys, bytes and
/// tombstones. Then comes an array for each other column of each part, or null if that has no rows.
pub const SAVE: &str = "alga.save_changes";

pub fn definition() -> String {
    let mut types = Vec::from(["uuid", "bigint", "bigint", "bigint", "bigint", "bigint"]);
    let mut changes = String::new();
    for part in &PARTS {
        let first = types.len() + 1;
        changes += &format!("IF ${first} IS NOT NULL THEN {}; END IF;\n", change(part, first));
        types.extend(part.1.columns().take(part.columns().count() - 1).map(|it| match it.1 {
            Kind::Bool => "boolean[]",
            Kind::Int => "bigint[]",
            Kind::Text => "text[]",
            Kind::Id => "uuid[]",
            Kind::Bytes => "bytea[]",
        }));
    }
    // A session's settings reach no other node, and so the function carries those that matter. Citus
    // passes the SET LOCAL on, should the shard move away between two statements.
    format!(
        "CREATE OR REPLACE FUNCTION {SAVE}({}) RETURNS uuid LANGUAGE plpgsql
         SET enable_seqscan = off SET plan_cache_mode = force_custom_plan AS $$
         BEGIN
             IF {CACHES_PLANS} THEN PERFORM set_config('plan_cache_mode', 'auto', true); END IF;
             IF current_setting('synchronous_commit') IN ('on', 'off') THEN
                 SET LOCAL synchronous_commit = on;
             END IF;
             UPDATE alga.scopes SET row_version = $3, keys = $4, bytes = $5, tombstones = $6
             WHERE tenant_id = $1 AND scope_id = 0 AND row_version = $2;
             IF NOT FOUND THEN RETURN NULL; END IF;
             {changes} RETURN $1;
         END $$",
        types.join(", ")
    )
}

/// The statement for a part whose arrays are the arguments from `first` on.
fn change(part: &Edit, first: usize) -> String {
    let (table, arrays) = (part.1.name, part.columns().skip(1).zip(first..));
    match part.0 {
        // Only scopes are updated, and their key is one column. Without a function around it, Citus takes the
        // subscript for the target of an assignment, and crashes.
        Verb::Update => {
            let set = |(name, at)| {
                format!("{name} = greatest(${at}[array_position(${first}, scope_id)])")
            };
            let set = Vec::from_iter(arrays.skip(1).map(set)).join(", ");
            format!(
                "UPDATE alga.{table} SET {set} WHERE tenant_id = $1 AND scope_id = ANY (${first})"
            )
        }
        // One key at a time, since no other form is sure to use the whole primary key.
        Verb::Delete => {
            let key = String::from_iter(arrays.map(|(name, at)| format!(" AND {name} = ${at}[i]")));
            format!(
                "FOR i IN 1 .. cardinality(${first}) LOOP \
                 DELETE FROM alga.{table} WHERE tenant_id = $1{key}; END LOOP"
            )
        }
        _ => {
            let values = String::from_iter(arrays.map(|(_, at)| format!(", unnest(${at})")));
            part.insert(&format!("VALUES ($1{values})"))
        }
    }
}
