//! Spreads tenants' data over a Citus cluster.

use super::{SCOPED, SCOPES, save_function::SAVE};
use crate::backend::driver::{Connection, Row, params};
use crate::model::Result;

pub async fn is_present(connection: &mut Connection) -> Result<bool> {
    let sql = "SELECT 1 FROM pg_extension WHERE extname = 'citus'";
    Ok(connection.is_postgres() && connection.exists(sql, &[]).await?)
}

pub async fn is_distributed(connection: &mut Connection) -> Result<bool> {
    let sql = "SELECT 1 FROM pg_dist_partition \
               WHERE logicalrelid = to_regclass('alga.records') AND partmethod = 'h'";
    Ok(is_present(connection).await? && connection.exists(sql, &[]).await?)
}

/// Those of the tenants' tables that meet a condition on `to_regclass($1)`. An older schema lacks some.
async fn tables(connection: &mut Connection, condition: &str) -> Result<Vec<String>> {
    let (sql, mut found) =
        (format!("SELECT $1 WHERE to_regclass($1) IS NOT NULL AND {condition}"), Vec::new());
    for table in [&SCOPES].into_iter().chain(SCOPED) {
        let table = &format!("alga.{}", table.name);
        found.extend(connection.first(&sql, &params![table], Row::only).await?);
    }
    Ok(found)
}

/// Keeps everyone else out of the tenants' tables, on every node, until the transaction ends.
pub async fn lock_tables(connection: &mut Connection) -> Result<()> {
    let tables = tables(connection, "true").await?.join(", ");
    connection.script(&format!("LOCK TABLE {tables} IN ACCESS EXCLUSIVE MODE")).await
}

/// Distributes the tables that are not yet, with their rows, inside the caller's transaction.
pub async fn distribute_tables(connection: &mut Connection) -> Result<()> {
    let is_local = "NOT EXISTS (SELECT 1 FROM pg_dist_partition \
                    WHERE logicalrelid = to_regclass($1) AND partmethod = 'h')";
    let local = tables(connection, is_local).await?;
    if !local.is_empty() {
        // A writer that slipped between two of the tables would lose its rows.
        lock_tables(connection).await?;
    }
    for table in &local {
        let partner = if table == "alga.scopes" { "none" } else { "alga.scopes" };
        let sql = "SELECT 1 FROM create_distributed_table($1::regclass, 'tenant_id', colocate_with => $2)";
        connection.run(sql, &params![table, partner]).await?;
    }
    for table in &local {
        let sql = "SELECT 1 FROM truncate_local_data_after_distributing_table($1::regclass)";
        connection.run(sql, &params![table]).await?;
    }
    Ok(())
}

/// Has the coordinator send each call of the schema's write functions, whole, to the tenant's worker.
pub async fn delegate_writes(connection: &mut Connection) -> Result<()> {
    // All but the last are for the hosts of older schemas, which a step back leads to.
    for function in ["alga.try_write", "alga.save", "alga.save_with_entries", SAVE] {
        if !connection
            .exists("SELECT 1 WHERE to_regproc($1) IS NOT NULL", &params![function])
            .await?
        {
            continue;
        }
        let in_transactions = function != "alga.try_write";
        let sql = format!(
            "SELECT create_distributed_function('{function}'::regproc::regprocedure, '$1', \
                    colocate_with => 'alga.scopes', force_delegation => {in_transactions}); \
             ALTER FUNCTION {function} RESET lock_timeout SET enable_seqscan = off \
                    SET plan_cache_mode = force_custom_plan"
        );
        connection.script(&sql).await?;
    }
    Ok(())
}
