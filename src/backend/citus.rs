//! Spreads tenants' data over a Citus cluster.

use super::driver::{Connection, params};
use crate::model::Result;

const TABLES: [&str; 5] =
    ["alga.scopes", "alga.records", "alga.tombstones", "alga.journal", "alga.masks"];

pub async fn is_present(connection: &mut Connection) -> Result<bool> {
    let sql = "SELECT 1 FROM pg_extension WHERE extname = 'citus'";
    Ok(connection.is_postgres() && connection.exists(sql, &[]).await?)
}

pub async fn is_distributed(connection: &mut Connection) -> Result<bool> {
    let sql = "SELECT 1 FROM pg_dist_partition \
               WHERE logicalrelid = to_regclass('alga.records') AND partmethod = 'h'";
    Ok(is_present(connection).await? && connection.exists(sql, &[]).await?)
}

/// Keeps everyone else out of the tenants' tables, on every node, until the transaction ends.
pub async fn lock_tables(connection: &mut Connection) -> Result<()> {
    connection.script(&format!("LOCK TABLE {} IN ACCESS EXCLUSIVE MODE", TABLES.join(", "))).await
}

/// Distributes the tables with their rows, inside the caller's transaction.
pub async fn distribute_tables(connection: &mut Connection) -> Result<()> {
    // A writer that slipped between two of the tables would lose its rows.
    lock_tables(connection).await?;
    for table in TABLES {
        let partner = if table == TABLES[0] { "none" } else { TABLES[0] };
        let sql = "SELECT 1 FROM create_distributed_table($1::regclass, 'tenant_id', colocate_with => $2)";
        connection.run(sql, &params![table, partner]).await?;
    }
    for table in TABLES {
        let sql = "SELECT 1 FROM truncate_local_data_after_distributing_table($1::regclass)";
        connection.run(sql, &params![table]).await?;
    }
    Ok(())
}

/// Has the coordinator send each call of the schema's write function, whole, to the tenant's worker.
pub async fn delegate_writes(connection: &mut Connection) -> Result<()> {
    // The first is that of schema version 2. The other is also called inside transactions.
    for (function, in_transactions) in [("alga.try_write", false), ("alga.save", true)] {
        if !connection
            .exists("SELECT 1 WHERE to_regproc($1) IS NOT NULL", &params![function])
            .await?
        {
            continue;
        }
        // A session's settings do not reach the workers, so the function carries those that it needs.
        // For a generic plan on a local shard, Citus 13.2.2 plans anew each time and keeps every copy.
        let sql = format!(
            "SELECT create_distributed_function('{function}'::regproc::regprocedure, '$1', \
             colocate_with => 'alga.scopes', force_delegation => {in_transactions}); \
             ALTER FUNCTION {function} SET lock_timeout = '4s' SET enable_seqscan = off \
             SET plan_cache_mode = force_custom_plan"
        );
        connection.script(&sql).await?;
    }
    Ok(())
}
