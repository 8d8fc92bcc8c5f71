//! Changing how values are stored, from plain to encrypted or from one key to another.
//!
//! Quotas count the plain value, so this changes no counter, and no revision or journal row either.

use super::{
    driver::{Connection, OPERATOR_PATIENCE, Pools, Statement, params},
    locked::Locked,
};
use crate::model::{Readable, Result};

/// The two places where a namespace has values. A value can pass from the first to the second.
#[derive(Clone, Copy)]
pub enum ValueTable {
    Records,
    /// What masks have preserved past expiry.
    Held,
}

impl ValueTable {
    pub const BOTH: [Self; 2] = [Self::Records, Self::Held];

    fn table_and_column(self) -> (&'static str, &'static str) {
        match self {
            Self::Records => ("records", "value"),
            Self::Held => ("tombstones", "masked_value"),
        }
    }
}

/// A key, and its value as it is stored.
pub type StoredValue = (String, String);

impl Connection {
    /// The next values after a key, those that are masked or have expired included.
    pub async fn stored_values(
        &mut self,
        space: &Readable,
        table: ValueTable,
        after: &str,
    ) -> Result<Vec<StoredValue>> {
        let (table, column) = table.table_and_column();
        let sql = format!(
            "SELECT key, {column} AS value FROM alga.{table} WHERE tenant_id = $1 AND scope_id = $2 \
             AND key > $3 AND {column} IS NOT NULL ORDER BY key LIMIT 200"
        );
        let params = params![space.store.tenant, space.scope, after];
        self.all(&sql, &params, |row| Ok((row.get("key")?, row.get("value")?))).await
    }
}

impl Locked {
    /// Overwrites stored values in place. Each must stand for the same JSON as the one that it
    /// replaces.
    pub async fn replace_values(
        &mut self,
        space: &Readable,
        table: ValueTable,
        values: &[StoredValue],
    ) -> Result<()> {
        self.bypass_journal().await?;
        let (table, column) = table.table_and_column();
        let sql = format!(
            "UPDATE alga.{table} SET {column} = $4 WHERE tenant_id = $1 AND scope_id = $2 AND key = $3"
        );
        let updates = values.iter().map(|(key, value)| {
            Statement::new(&*sql, params![space.store.tenant, space.scope, key, value])
        });
        self.send(&updates.collect::<Vec<_>>()).await.map(drop)
    }
}

impl Pools {
    /// Clears SQLite's files of the values that have been replaced.
    ///
    /// SQLite overwrites a row that it deletes, but not the copy that a row leaves in a page's
    /// unused space when it moves. Only writing the whole file anew removes those.
    pub async fn scrub_files(&self) -> Result<()> {
        let mut writer = self.writer(OPERATOR_PATIENCE).await?;
        if !writer.is_postgres() {
            writer.script("VACUUM").await?;
        }
        drop(writer);
        self.empty_sqlite_log().await
    }
}
