//! One borrowed connection, and transactions on it.

use super::{
    CALL_PATIENCE, Target,
    pool::Pool,
    postgres, sqlite,
    value::{DriverRow, Param, Row, unreadable},
};
use crate::model::{Error, Millis, Result};
use sqlx::{AssertSqlSafe, Connection as _, Executor, PgConnection, SqliteConnection};
use std::{
    collections::HashMap,
    ops::{Deref, DerefMut},
    sync::Arc,
    time::Duration,
};
use tokio::sync::OwnedSemaphorePermit;
use uuid::Uuid;

/// Each count of rows is a prepared statement of its own, so this bounds the statement cache.
const ROWS_PER_INSERT: usize = 32;

pub(super) enum Driver {
    Postgres(PgConnection),
    Sqlite(SqliteConnection),
}

pub(super) struct Link {
    driver: Driver,
    /// Our statements in the driver's dialect.
    respelled: HashMap<String, Arc<str>>,
}

impl Link {
    pub(super) async fn open(target: &Target) -> Result<Self> {
        let driver = match target {
            Target::Postgres(options) => postgres::open(options).await.map(Driver::Postgres),
            Target::Sqlite(options) => sqlite::open(options).await.map(Driver::Sqlite),
        };
        let failed = |error| Error::internal("cannot connect to the database").caused_by(error);
        Ok(Self { driver: driver.map_err(failed)?, respelled: HashMap::new() })
    }

    pub(super) async fn ping(&mut self) -> bool {
        match &mut self.driver {
            Driver::Postgres(connection) => connection.ping().await.is_ok(),
            Driver::Sqlite(_) => true,
        }
    }

    pub(super) async fn close(self) -> sqlx::Result<()> {
        match self.driver {
            Driver::Postgres(connection) => connection.close().await,
            Driver::Sqlite(connection) => connection.close().await,
        }
    }

    pub(super) fn postgres(&mut self) -> sqlx::Result<&mut PgConnection> {
        match &mut self.driver {
            Driver::Postgres(connection) => Ok(connection),
            Driver::Sqlite(_) => Err(sqlx::Error::Protocol("not a Postgres connection".into())),
        }
    }

    fn respell(&mut self, sql: &str) -> AssertSqlSafe<Arc<str>> {
        if let Some(known) = self.respelled.get(sql) {
            return AssertSqlSafe(known.clone());
        }
        let respelled: Arc<str> = match self.driver {
            Driver::Postgres(_) => postgres::respell(sql).into(),
            Driver::Sqlite(_) => sqlite::respell(sql).into(),
        };
        self.respelled.insert(sql.to_owned(), respelled.clone());
        AssertSqlSafe(respelled)
    }
}

pub(super) fn database_error(cause: impl std::fmt::Display) -> Error {
    Error::internal("the database failed").caused_by(cause)
}

/// Dropped in the middle of a statement or a transaction, it closes, and the database rolls back.
pub struct Connection {
    link: Option<Link>,
    pool: Arc<Pool>,
    patience: Duration,
    in_transaction: bool,
    _permit: OwnedSemaphorePermit,
    _turn: Option<OwnedSemaphorePermit>,
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Some(link) = self.link.take().filter(|_| !self.in_transaction) {
            self.pool.release(link);
        }
    }
}

impl Connection {
    pub(super) fn new(
        link: Link,
        pool: Arc<Pool>,
        permit: OwnedSemaphorePermit,
        patience: Duration,
    ) -> Self {
        Self {
            link: Some(link),
            pool,
            patience,
            in_transaction: false,
            _permit: permit,
            _turn: None,
        }
    }

    pub(super) fn holding(mut self, turn: OwnedSemaphorePermit) -> Self {
        self._turn = Some(turn);
        self
    }

    pub(super) fn is_postgres(&self) -> bool {
        matches!(self.link, Some(Link { driver: Driver::Postgres(_), .. }))
    }

    /// The link is out of `self` while it is in use, so an interrupted call cannot leave it behind.
    pub(super) fn lend(&mut self) -> Result<Link> {
        self.link.take().ok_or_else(|| database_error("the connection has failed already"))
    }

    pub(super) async fn patiently<T>(
        &mut self,
        work: impl Future<Output = sqlx::Result<T>>,
    ) -> sqlx::Result<T> {
        let silence = || std::io::Error::new(std::io::ErrorKind::TimedOut, "no answer in time");
        tokio::time::timeout(self.patience, work).await.unwrap_or_else(|_| Err(silence().into()))
    }

    /// Takes the link back after a success; after any failure it is closed.
    pub(super) fn settle<T>(&mut self, link: Link, result: sqlx::Result<T>) -> Result<T> {
        match &result {
            Ok(_) => self.link = Some(link),
            Err(sqlx::Error::Database(error)) if !postgres::ends_session(&**error) => {}
            Err(_) => self.pool.forget_idle(),
        }
        result.map_err(|error| postgres::explain(&error).unwrap_or_else(|| database_error(error)))
    }

    pub(super) async fn rows(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>> {
        let mut link = self.lend()?;
        let sql = link.respell(sql);
        let rows = self.patiently(async {
            Ok(match &mut link.driver {
                Driver::Postgres(connection) => {
                    let rows = connection.fetch_all(postgres::bind(sql, params)).await?;
                    rows.into_iter().map(DriverRow::Postgres).map(Row::new).collect()
                }
                Driver::Sqlite(connection) => {
                    let rows = connection.fetch_all(sqlite::bind(sql, params)).await?;
                    rows.into_iter().map(DriverRow::Sqlite).map(Row::new).collect()
                }
            })
        });
        let rows = rows.await;
        self.settle(link, rows)
    }

    pub(super) async fn all<T>(
        &mut self,
        sql: &str,
        params: &[Param<'_>],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.rows(sql, params).await?.iter_mut().map(read).collect()
    }

    pub(super) async fn first<T>(
        &mut self,
        sql: &str,
        params: &[Param<'_>],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Option<T>> {
        self.rows(sql, params).await?.first_mut().map(read).transpose()
    }

    pub(super) async fn one<T>(
        &mut self,
        sql: &str,
        params: &[Param<'_>],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<T> {
        self.first(sql, params, read).await?.ok_or_else(|| unreadable(format!("no row for: {sql}")))
    }

    pub(super) async fn exists(&mut self, sql: &str, params: &[Param<'_>]) -> Result<bool> {
        Ok(!self.rows(sql, params).await?.is_empty())
    }

    pub(super) async fn run(&mut self, sql: &str, params: &[Param<'_>]) -> Result<()> {
        self.rows(sql, params).await.map(drop)
    }

    /// Runs `{head} VALUES (…), (…) {tail}`.
    pub(super) async fn insert<const N: usize>(
        &mut self,
        head: &str,
        rows: &[[Param<'_>; N]],
        tail: &str,
    ) -> Result<()> {
        for chunk in rows.chunks(ROWS_PER_INSERT) {
            let mut sql = format!("{head} VALUES ");
            let mut digits = itoa::Buffer::new();
            for at in 0..chunk.len() * N {
                sql += match at {
                    0 => "($",
                    _ if at % N == 0 => "),($",
                    _ => ",$",
                };
                sql += digits.format(at + 1);
            }
            self.run(&format!("{sql}) {tail}"), chunk.as_flattened()).await?;
        }
        Ok(())
    }

    /// Runs statements in the driver's own dialect, without parameters, in one round trip.
    pub(super) async fn script(&mut self, sql: &str) -> Result<()> {
        let mut link = self.lend()?;
        let script = sqlx::raw_sql(AssertSqlSafe(sql));
        let done = self.patiently(async {
            match &mut link.driver {
                Driver::Postgres(connection) => connection.execute(script).await.map(drop),
                Driver::Sqlite(connection) => connection.execute(script).await.map(drop),
            }
        });
        let done = done.await;
        self.settle(link, done)
    }

    pub async fn now(&mut self) -> Result<Millis> {
        self.one("SELECT {now}", &[], Row::time).await
    }

    pub(super) async fn begin_snapshot(&mut self) -> Result<()> {
        self.begin("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", "", "BEGIN").await
    }

    /// `lock` is the statement that keeps other writers out on Postgres; SQLite locks the file.
    pub(super) async fn begin_writing(&mut self, lock: &str) -> Result<()> {
        self.begin("BEGIN", lock, "BEGIN IMMEDIATE").await
    }

    async fn begin(&mut self, on_postgres: &str, then: &str, on_sqlite: &str) -> Result<()> {
        self.in_transaction = true;
        if !self.is_postgres() {
            return self.script(on_sqlite).await;
        }
        let millis = self.patience.as_millis();
        let longer_waits = match self.patience > CALL_PATIENCE {
            true => format!(
                "SET LOCAL lock_timeout = {millis}; \
                 SET LOCAL idle_in_transaction_session_timeout = {millis};"
            ),
            false => String::new(),
        };
        self.script(&format!("{on_postgres}; {longer_waits} {then}")).await
    }

    /// Ends the transaction, keeping its changes.
    pub async fn commit(mut self) -> Result<()> {
        self.script("COMMIT").await.map_err(Error::in_doubt)?;
        self.in_transaction = false;
        Ok(())
    }
}

/// A transaction that holds a tenant's write lock. Every change to stored data is a method of this.
pub struct Locked {
    connection: Connection,
    pub(super) tenant: Uuid,
}

impl Locked {
    pub(super) async fn begin(mut connection: Connection, tenant: Uuid) -> Result<Self> {
        // A literal, so that the lock shares a round trip with BEGIN. A `Uuid` prints only hex.
        let lock = format!(
            "SELECT 1 FROM alga.scopes WHERE tenant_id = '{tenant}' AND scope_id = 0 FOR UPDATE"
        );
        connection.begin_writing(&lock).await?;
        Ok(Self { connection, tenant })
    }

    pub(super) fn unowned(connection: Connection) -> Self {
        Self { connection, tenant: Uuid::nil() }
    }

    pub async fn commit(self) -> Result<()> {
        self.connection.commit().await
    }
}

impl Deref for Locked {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}

impl DerefMut for Locked {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.connection
    }
}
