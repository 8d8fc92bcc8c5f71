//! Changing how values are stored, from plain to encrypted or from one key to another.
//!
//! Quotas count the plain value, so this changes no counter, and no revision or journal row either.

use crate::backend::driver::{
    Connection, Dialect, OPERATOR_TIMEOUT, Param, Pools, Row, Statement, from_row, params,
};
use crate::backend::locked::{Locked, random_id};
use crate::model::{Error, Readable, Result};
use uuid::Uuid;

/// A rollout wipes once, at its end. One that has encrypted nothing for this long may have died.
const WIPE_DELAY_MS: i64 = 600_000;

/// The places where a namespace has values. A value can pass from one only to a later one.
#[derive(Clone, Copy, PartialEq)]
pub enum ValueTable {
    Records,
    /// What masks have preserved past expiry.
    Held,
    History,
}

/// A value as it is stored. The default comes before all of a table's.
#[derive(Clone, Default)]
pub struct StoredValue {
    pub key: String,
    pub stored: String,
    /// In history, where a key has many values.
    position: i64,
}

impl StoredValue {
    pub fn with(&self, stored: String) -> Self {
        Self { key: self.key.clone(), stored, position: self.position }
    }
}

impl ValueTable {
    pub const ALL: [Self; 3] = [Self::Records, Self::Held, Self::History];

    /// The table, its column of values, and the column that tells a namespace's rows apart.
    fn names(self) -> [&'static str; 3] {
        match self {
            Self::Records => ["records", "value", "key"],
            Self::Held => ["tombstones", "masked_value", "key"],
            Self::History => ["history", "value", "position"],
        }
    }

    fn place_of(self, value: &StoredValue) -> Param<'_> {
        if self == Self::History { value.position.into() } else { (&value.key).into() }
    }
}

impl Connection {
    /// The next values after one, those that are masked or have expired included.
    pub async fn stored_values(
        &mut self,
        space: &Readable,
        of: ValueTable,
        after: &StoredValue,
    ) -> Result<Vec<StoredValue>> {
        let [table, column, place] = of.names();
        let position = if of == ValueTable::History { place } else { "CAST(0 AS bigint)" };
        let sql = format!(
            "SELECT key, {column} AS stored, {position} AS position FROM alga.{table} WHERE tenant_id = $1 \
             AND scope_id = $2 AND {place} > $3 AND {column} IS NOT NULL ORDER BY {place} LIMIT 200"
        );
        let params = params![space.store.tenant, space.scope, of.place_of(after)];
        self.all(&sql, &params, |row| {
            Ok(from_row! { row => StoredValue { key, stored, position } })
        })
        .await
    }
}

impl Locked {
    /// Overwrites stored values in place. Each must stand for the same JSON as the one that it
    /// replaces.
    pub async fn replace_values(
        &mut self,
        space: &Readable,
        of: ValueTable,
        values: &[StoredValue],
    ) -> Result<()> {
        self.bypass_journal().await?;
        let [table, column, place] = of.names();
        let sql = format!(
            "UPDATE alga.{table} SET {column} = $4 WHERE tenant_id = $1 AND scope_id = $2 AND {place} = $3"
        );
        let updates = values.iter().map(|it| {
            Statement::new(
                &*sql,
                params![space.store.tenant, space.scope, of.place_of(it), &it.stored],
            )
        });
        self.send(&updates.collect::<Vec<_>>()).await.map(drop)
    }

    /// Notes that plain values have been encrypted, so that [`Pools::wipe`] has work to do.
    pub async fn ask_for_wipe(&mut self) -> Result<()> {
        if self.is_postgres() {
            return Ok(());
        }
        let sql = "INSERT INTO alga.wipes (wipe_id, tenant_id, due_at) VALUES ($1, $2, {now} + $3)";
        let params = params![random_id(), self.tenant, WIPE_DELAY_MS];
        self.run(sql, &params).await
    }
}

impl Pools {
    /// Whether a wipe has failed, or has been left undone by the upgrade that asked for it.
    pub async fn is_wipe_overdue(&self) -> Result<bool> {
        let sql = "SELECT coalesce(max(due_at) <= {now}, false) FROM alga.wipes";
        Ok(self.dialect() == Dialect::Sqlite
            && self.reader().await?.one(sql, &[], Row::only).await?)
    }

    /// Clears SQLite's files of the plain values that have been encrypted since the last wipe, if
    /// there are any.
    ///
    /// SQLite overwrites a row that it deletes, but not the copy that a row leaves in a page's
    /// unused space when it moves. Only writing the whole file anew removes those.
    pub async fn wipe(&self) -> Result<()> {
        if self.dialect() != Dialect::Sqlite {
            return Ok(());
        }
        let read = |row: &mut Row| Ok((row.get::<i64>("wipe_id")?, row.get::<Uuid>("tenant_id")?));
        let asked = self.reader().await?.all("SELECT * FROM alga.wipes", &[], read).await?;
        let (ids, tenants): (Vec<_>, Vec<_>) = asked.into_iter().unzip();
        if ids.is_empty() {
            return Ok(());
        }
        let wiped = self.rewrite_files(&tenants).await;
        let sql = match wiped {
            Ok(()) => "DELETE FROM alga.wipes WHERE wipe_id = ANY($1)",
            Err(_) => "UPDATE alga.wipes SET due_at = 0 WHERE wipe_id = ANY($1)",
        };
        let noted =
            async { self.writer(OPERATOR_TIMEOUT).await?.run(sql, &params![&ids[..]]).await };
        wiped.and(noted.await)
    }

    async fn rewrite_files(&self, tenants: &[Uuid]) -> Result<()> {
        // The entries of a namespace's former indexes hold its values too.
        for &tenant in tenants {
            match self.erase_unused_indexes(tenant).await {
                // An old copy stays as it is, until it is erased whole.
                Err(error) if error.is_outdated() => {}
                erased => erased?,
            }
        }
        let rewritten = self.writer(OPERATOR_TIMEOUT).await?.script("VACUUM").await;
        // After a failure too, since that gives back the room which the attempt has taken.
        let emptied = self.try_to_empty_sqlite_log().await;
        match rewritten.and(emptied)? {
            true => Ok(()),
            false => Err(Error::internal("a long reader, such as an export, is open")),
        }
    }
}
