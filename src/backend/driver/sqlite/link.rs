//! Runs statements on a SQLite connection, which sqlx keeps on a thread of its own.

use super::dialect::Respelled;
use super::in_place::{Handle, Prepared};
use crate::backend::driver::batch::{Batch, Begin, lock_wait};
use crate::backend::driver::fault::{Fault, Kind};
use crate::backend::driver::value::{Cell, Row, Statement};
use futures_util::TryStreamExt;
use sqlx::sqlite::{SqliteArguments, SqliteConnectOptions, SqliteConnection, SqliteRow};
use sqlx::{
    Arguments, AssertSqlSafe, Column, ConnectOptions, Connection, Either, Error, Executor,
    Row as _, TypeInfo, ValueRef,
};
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// So many statements go to the thread as one text. That is enough for a save, and makes the pieces
/// of a long run of one statement alike, so that they stay compiled.
const STATEMENTS_PER_HOP: usize = 16;
/// After so many of its instructions, SQLite asks whether to stop.
const STEP_INSTRUCTIONS: i32 = 1000;
/// The budget of a read in place: enough for a full page of a listing.
const IN_PLACE_STEPS: i64 = 8;
/// A sender with a longer timeout expects large work. That never runs in place, and keeps its
/// temporary data in files. A group of writes would make one for each commit, which is slow.
const SHORT_TIMEOUT: Duration = Duration::from_secs(10);
const BUSY_PAUSE: Duration = Duration::from_millis(1);
const COMMIT: &str = "COMMIT";

/// A connection to a SQLite file, whose running statement can be stopped from outside.
pub struct Link {
    /// Before the connection, so that they are dropped first.
    prepared: HashMap<String, Prepared>,
    connection: SqliteConnection,
    /// Set if the connection only reads, and so may do that in place.
    handle: Option<Handle>,
    /// When this runs out, SQLite stops the statement that it is running.
    steps_left: Arc<AtomicI64>,
    known: HashMap<String, Arc<Respelled>>,
    /// What `PRAGMA temp_store` was last set to.
    temp_store: &'static str,
}

impl Link {
    pub(super) async fn open(
        options: SqliteConnectOptions,
        only_reads: bool,
    ) -> Result<Self, Error> {
        let mut connection = options.serialized(only_reads).connect().await?;
        let steps_left = Arc::new(AtomicI64::new(i64::MAX));
        let (mut locked, steps) = (connection.lock_handle().await?, steps_left.clone());
        locked.set_progress_handler(STEP_INSTRUCTIONS, move || steps.fetch_sub(1, Relaxed) > 0);
        let handle = only_reads.then_some(Handle(locked.as_raw_handle()));
        drop(locked);
        Ok(Self {
            prepared: HashMap::new(),
            connection,
            handle,
            steps_left,
            known: HashMap::new(),
            temp_store: "FILE",
        })
    }

    /// It tries again while another process has the file locked. SQLite's own waiting cannot be
    /// stopped, and its pauses grow so long that a busy server would starve the command line.
    pub async fn send(&mut self, batch: Batch<'_>) -> Result<Vec<Vec<Row>>, Fault> {
        let begin = batch.begin.map(|begin| match begin {
            Begin::Snapshot => Statement::new("BEGIN", []),
            Begin::Writing => Statement::new("BEGIN IMMEDIATE", []),
        });
        let commit = batch.commit.then(|| Statement::new(COMMIT, []));
        let all: Vec<_> = begin.iter().chain(batch.statements).chain(&commit).collect();
        let (mut results, started) = (Vec::new(), Instant::now());
        let is_short = batch.timeout <= SHORT_TIMEOUT;
        let wanted = if is_short && self.handle.is_none() { "MEMORY" } else { "FILE" };
        if self.temp_store != wanted && (batch.begin.is_some() || !batch.in_transaction) {
            self.temp_store = "unknown";
            let pragma = AssertSqlSafe(format!("PRAGMA temp_store = {wanted}"));
            self.connection.execute(pragma).await.map_err(Fault::broken)?;
            self.temp_store = wanted;
        }
        if is_short {
            // Whatever stops a read here, it can simply be run again on the thread.
            self.steps_left.store(IN_PLACE_STEPS, Relaxed);
            results.extend(all.iter().map_while(|it| self.run_in_place(it)));
            self.steps_left.store(i64::MAX, Relaxed);
        }
        while let rest @ [first, ..] = &all[results.len()..] {
            let ran = match first.params {
                None => self
                    .connection
                    .execute(AssertSqlSafe(&*first.sql))
                    .await
                    .map(|_| results.push(Vec::new())),
                Some(_) => self.hop(rest, &mut results).await,
            };
            let Err(error) = ran else { continue };
            // The low byte is the primary code: 5 for busy, 19 for a constraint.
            let code = error.as_database_error().and_then(|it| it.code()?.parse::<i32>().ok());
            let was_commit = all.get(results.len()).is_none_or(|it| it.sql == COMMIT);
            match code.map(|it| it & 0xff) {
                Some(5) if started.elapsed() < lock_wait(batch.timeout) => {
                    tokio::time::sleep(BUSY_PAUSE).await
                }
                Some(code) if code == 19 || !was_commit => {
                    return Err(Fault::new(Kind::Refused, error));
                }
                _ => return Err(Fault::new(Kind::Unclear, error)),
            }
        }
        Ok(results.into_iter().skip(begin.iter().len()).take(batch.statements.len()).collect())
    }

    fn run_in_place(&mut self, Statement { sql, params }: &Statement<'_>) -> Option<Vec<Row>> {
        let (handle, params) = (self.handle?, params.as_ref()?);
        let respelled = self.respelled(sql);
        if !self.prepared.contains_key(&**sql) {
            self.prepared.insert(sql.to_string(), Prepared::new(handle, &respelled.sql)?);
        }
        self.prepared.get_mut(&**sql)?.run(&respelled, params)
    }

    /// Runs the next statements in one trip to the thread, and adds the rows of each that succeeds.
    async fn hop(
        &mut self,
        statements: &[&Statement<'_>],
        results: &mut Vec<Vec<Row>>,
    ) -> Result<(), Error> {
        let (mut text, mut arguments, mut sent) =
            (String::new(), SqliteArguments::default(), Vec::new());
        for Statement { sql, params } in statements.iter().take(STATEMENTS_PER_HOP) {
            let Some(params) = params else { break };
            let respelled = self.respelled(sql);
            text.extend([&respelled.sql, ";"]);
            for value in respelled.values(params) {
                let added = match value {
                    Cell::Null => arguments.add(None::<i64>),
                    Cell::Int(it) => arguments.add(it),
                    Cell::Text(it) => arguments.add(it),
                    Cell::Bytes(it) => arguments.add(it),
                };
                added.map_err(Error::Encode)?;
            }
            sent.push(respelled);
        }
        let mut answers =
            self.connection.fetch_many(sqlx::query_with(AssertSqlSafe(text), arguments));
        for Respelled { columns, .. } in sent.iter().map(|it| &**it) {
            let mut rows = Vec::new();
            while let Either::Right(row) = answers.try_next().await?.ok_or(Error::WorkerCrashed)? {
                let names = || row.columns().iter().map(|it| it.name().to_owned()).collect();
                let cells = (0..row.len()).map(|at| cell(&row, at)).collect::<Result<_, _>>()?;
                rows.push(Row::new(columns.get_or_init(names).clone(), cells));
            }
            results.push(rows);
        }
        Ok(())
    }

    fn respelled(&mut self, sql: &str) -> Arc<Respelled> {
        let known = self.known.get(sql).cloned();
        known.unwrap_or_else(|| {
            self.known.entry(sql.into()).or_insert(Respelled::new(sql).into()).clone()
        })
    }

    pub async fn reset(&mut self) -> bool {
        self.steps_left.store(0, Relaxed);
        let is_idle = self.connection.ping().await.is_ok();
        self.steps_left.store(i64::MAX, Relaxed);
        // The savepoint begins a transaction if there is none to roll back.
        is_idle && self.connection.execute("SAVEPOINT s; ROLLBACK").await.is_ok()
    }

    /// The last connection to close folds the log into the file, which takes time.
    pub async fn close(self) {
        drop(self.prepared);
        let _ = self.connection.close().await;
    }
}

fn cell(row: &SqliteRow, at: usize) -> Result<Cell, Error> {
    let value = row.try_get_raw(at)?;
    Ok(match value.type_info().name() {
        _ if value.is_null() => Cell::Null,
        "INTEGER" => Cell::Int(row.try_get_unchecked(at)?),
        "TEXT" => Cell::Text(row.try_get_unchecked(at)?),
        "BLOB" => Cell::Bytes(row.try_get_unchecked(at)?),
        _ => Cell::Null,
    })
}
